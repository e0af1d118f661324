"""Find close kin among genotyped samples, and state the error rates.

    import kinfinding

    result = kinfinding.find_kin(kinfinding.read_genotypes("sharks.vcf.gz"))
    result.pairs, result.summary, result.warnings

Names load on first use, so that importing the package is instant.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from kinfinding.finder import find_kin
    from kinfinding.formats.genotypes.reading import read_genotypes
    from kinfinding.genotypes import Genotypes
    from kinfinding.power import loci_needed
    from kinfinding.settings import Settings
    from kinfinding.support.errors import InputError

__all__ = ["Genotypes", "InputError", "Settings", "find_kin", "loci_needed", "read_genotypes"]

_HOMES = {
    "Genotypes": "genotypes",
    "InputError": "support.errors",
    "Settings": "settings",
    "find_kin": "finder",
    "loci_needed": "power",
    "read_genotypes": "formats.genotypes.reading",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'kinfinding' has no attribute {name!r}")
    return getattr(import_module(f"kinfinding.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
