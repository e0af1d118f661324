"""The words that a `stage` column may hold."""

from __future__ import annotations

FIRST_YEAR_STAGES = ("pup", "neonate", "yoy", "larva", "fry", "embryo")
JUVENILE_STAGES = ("juvenile", "immature", "subadult", "young", "j", *FIRST_YEAR_STAGES)
ADULT_STAGES = ("adult", "mature", "spawner", "breeder", "a")


def stage_word(cell: object) -> str:
    """The cell as the lists above spell it."""
    return str(cell).casefold().replace("-", "").strip()
