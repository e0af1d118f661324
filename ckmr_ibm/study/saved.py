"""The file of one saved replicate, stamped with its study and with the code that made it."""

from __future__ import annotations

import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ckmr_ibm.store.provenance import Code, digest
from ckmr_ibm.study.task import Outcome
from kinfinding.support.atomic import write_text

UNRECORDED = Code("unrecorded", ())
"""The code of a replicate in format 1, which was the bare outcome."""

_FORMAT_VERSION = 2
_PLACE = re.compile(r"case-(\d+)/replicate-(\d+)\.json$")


@dataclass(frozen=True)
class Stamp:
    study: str | None
    """A digest of all that decides the outcome; `None` in format 1."""
    case: int
    """Counted from 0."""
    replicate: int
    code: Code


def write_saved(path: Path, stamp: Stamp, outcome: Outcome) -> None:
    content = {
        "format_version": _FORMAT_VERSION,
        "study": stamp.study,
        "case": stamp.case + 1,
        "replicate": stamp.replicate,
        "source": stamp.code.source,
        "versions": dict(stamp.code.versions),
        "outcome": outcome,
    }
    write_text(path, json.dumps(content | {"checksum": digest(content)}, separators=(",", ":")))


def read_saved(path: Path) -> tuple[Stamp, Outcome] | None:
    """`None` for a file that is not ours, or that was edited or cut short."""
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        return None
    if _is_bare_outcome(content) and (place := _PLACE.search(path.as_posix())):
        return Stamp(None, int(place[1]) - 1, int(place[2]), UNRECORDED), content
    if not isinstance(content, dict) or content.pop("checksum", None) != digest(content):
        return None
    if content["format_version"] != _FORMAT_VERSION:
        return None
    code = Code(content["source"], tuple(content["versions"].items()))
    stamp = Stamp(content["study"], content["case"] - 1, content["replicate"], code)
    return stamp, content["outcome"]


def _is_bare_outcome(content: Any) -> bool:
    results = list(content.values()) if isinstance(content, dict) else []
    return bool(results) and all(
        isinstance(result, dict) and {"converged", "warnings"} <= result.keys()
        for result in results
    )
