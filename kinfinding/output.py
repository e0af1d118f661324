"""Write the results of kin-finding."""

from __future__ import annotations

from pathlib import Path

from kinfinding.finder import KinResult
from kinfinding.formats.tables.reading import write_table
from kinfinding.support.atomic import write_json

_TABLES = {
    "pairs.csv": "pairs",
    "qc_samples.csv": "qc_samples",
    "qc_loci.csv": "qc_loci",
    "tradeoff.csv": "tradeoff",
    "plod_histogram.csv": "histogram",
}
FAMILY_TABLES = ("sibships", "litters", "parents", "pedigree_conflicts")
FILES = (*_TABLES, *(f"{name}.csv" for name in FAMILY_TABLES), "kinfinding.json", "sibships.json")


def write_results(result: KinResult, folder: str | Path) -> None:
    """Write each of `FILES`."""
    for name, attribute in _TABLES.items():
        write_table(getattr(result, attribute), Path(folder) / name)
    write_json(Path(folder) / "kinfinding.json", result.summary)
    for name in FAMILY_TABLES:
        write_table(getattr(result.families, name), Path(folder) / f"{name}.csv")
    write_json(Path(folder) / "sibships.json", result.families.summary)
