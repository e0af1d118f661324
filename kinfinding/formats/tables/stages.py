"""The words that the columns `stage` and `origin` may hold."""

from __future__ import annotations

FIRST_YEAR_STAGES = ("pup", "neonate", "yoy", "larva", "fry", "embryo", "calf")
JUVENILE_STAGES = (
    "juvenile",
    "immature",
    "subadult",
    "young",
    "j",
    "parr",
    "smolt",
    *FIRST_YEAR_STAGES,
)
ADULT_STAGES = ("adult", "mature", "spawner", "breeder", "a")
HATCHERY_ORIGINS = ("hatchery", "stocked", "farmed", "captive", "h", "hat", "hor")
WILD_ORIGINS = ("wild", "natural", "w", "n", "nat", "nor")


def stage_word(cell: object) -> str:
    """The cell as the lists above spell it."""
    return str(cell).casefold().replace("-", "").strip()
