"""Read where loci lie: a table, a PLINK map, or the positions in a genotype file.

See "The map file" in docs/methods/segments.md.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kinfinding.formats.genotypes.reading import is_genotype_format, read_genotypes
from kinfinding.formats.tables.ids import near_misses
from kinfinding.formats.tables.reading import Column, read_table
from kinfinding.formats.text.files import read_text
from kinfinding.formats.text.in_memory import MemoryTable
from kinfinding.formats.text.messages import counted, listed, quoted
from kinfinding.genotypes import Genotypes
from kinfinding.support.atomic import expand_home
from kinfinding.support.errors import InputError

NO_SEQUENCE = frozenset(
    {
        "0",
        ".",
        "un",
        "chrun",
        "unknown",
        "na",
        "unplaced",
        "unmapped",
        "*",
        "chrun_random",
        "chr0",
        "chr00",
    }
)
"""What programs write, in any case, for the chromosome of a locus that has none."""
LOCUS_HEADINGS = ("locus_id", "marker", "snp", "id")
CHROMOSOME_HEADINGS = ("chrom", "chr", "lg", "linkage_group")
POSITION_HEADINGS = (
    *("pos", "bp", "position_bp", "pos_bp", "bp_position", "physical_position", "phys_pos"),
)
CM_HEADINGS = ("centimorgans", "map_cm", "genetic_map_cm", "position_cm", "pos_cm", "cm_position")
_IN_OTHER_UNITS = ("position_mb", "pos_mb", "mb", "position_kb", "pos_kb", "kb")
_MISSING_CM = (-1, -9, -99, -999, -9999)
_FEWEST_PILED, _PILED_SHARE = 5, 0.15
_COLUMNS = (
    Column("locus", complete=True, synonyms=(*LOCUS_HEADINGS, "snp_id", "marker_id", "allele_id")),
    Column("chromosome", "label", synonyms=(*CHROMOSOME_HEADINGS, "scaffold", "contig")),
    Column("position", "number", required=False, synonyms=(*POSITION_HEADINGS, *_IN_OTHER_UNITS)),
    Column("cm", "number", required=False, synonyms=CM_HEADINGS),
)
MAP_COLUMNS = tuple(column.name for column in _COLUMNS)


@dataclass(frozen=True)
class LocusMap:
    name: str
    """For messages."""
    unit: str
    """`position` or `cm`: the column that was used."""
    sites: pd.DataFrame = field(repr=False)
    """`chromosome` and `position` of the placed loci, indexed by their names."""
    warnings: tuple[str, ...] = ()

    def locate(self, loci: list[str]) -> tuple[NDArray[np.object_], NDArray[np.float64]]:
        """The chromosome and the position of each locus; NaN if it has none."""
        found = self.sites.reindex(pd.Index(loci, dtype=object))
        return found["chromosome"].to_numpy(object), found["position"].to_numpy(float)

    def mismatch(self, loci: tuple[str, ...]) -> str | None:
        """A sentence on the names, if they may be why the map lacks some of these loci."""
        if near := near_misses(self.sites.index, loci):
            return near
        foreign = self.sites.index.difference(pd.Index(loci, dtype=object), sort=False)
        if len(foreign) <= len(self.sites) / 2 or len(self.sites) - len(foreign) > len(loci) / 2:
            return None
        return (
            f"Its loci have names such as {listed(foreign[:2])}, and those of the genotypes such "
            f"as {listed(loci[:2])}. The names must match exactly."
        )


MapSource: TypeAlias = str | Path | pd.DataFrame | Genotypes | LocusMap


def read_map(source: MapSource, rename: Mapping[str, str] | None = None) -> LocusMap:
    """`rename` maps `MAP_COLUMNS` to the headings of a table."""
    if isinstance(source, LocusMap):
        refuse_renaming(source.name, rename)
        return source
    if isinstance(source, Genotypes):
        refuse_renaming("the genotypes' map", rename)
        return own_map("the genotypes' map", source)
    if isinstance(source, pd.DataFrame):
        source = MemoryTable("the map table", source)
    elif isinstance(source, str | Path):
        source = expand_home(source)
    else:
        raise InputError(
            f"map: a {type(source).__name__} is not a map. Give a file, a data frame with locus, "
            "chromosome and position, or genotypes that have positions."
        )
    if not isinstance(source, MemoryTable):
        if Path(source).suffix.lower() in (".map", ".bim") and not _has_header(source):
            refuse_renaming(str(source), rename)
            return _placed(str(source), read_plink_map(source))
        if is_genotype_format(source):
            refuse_renaming(str(source), rename)
            return own_map(str(source), read_genotypes(source))
    table = read_table(source, _COLUMNS, rename=rename)
    if not {"position", "cm"} & table.attrs["headings"].keys():
        unread = f" It has {listed(table.attrs['unread'])}." * bool(table.attrs["unread"])
        raise InputError(
            f"{source}: has no column 'position' and no column 'cm'.{unread} Head the base pairs "
            "'position' or the centimorgans 'cm', or give --column position=NAME."
        )
    return _placed(str(source), table)


def refuse_renaming(name: str, rename: Mapping[str, str] | None) -> None:
    """For a map that is not a table with headings."""
    if rename:
        raise InputError(
            f"{name}: this kind of map has no headings for --column to rename. Leave out "
            f"--column {next(iter(rename))}=..., or give the map as a table."
        )


def own_map(name: str, genotypes: Genotypes) -> LocusMap:
    if genotypes.chromosomes is None or genotypes.positions is None:
        raise InputError(
            f"{name}: the genotypes come with no chromosomes and positions. Give as the map a "
            "table with the columns locus, chromosome and position."
        )
    sites = {"chromosome": genotypes.chromosomes, "position": genotypes.positions, "cm": np.nan}
    return _placed(name, pd.DataFrame({"locus": genotypes.locus_ids, **sites}))


def read_plink_map(path: str | Path) -> pd.DataFrame:
    """`chromosome, locus, cm, position`, without the loci that PLINK marks as unplaced."""
    rows = []
    for number, line in enumerate(read_text(path).splitlines(), 1):
        if not (fields := line.split()) or fields[0] in ("0", "#"):
            continue
        try:
            row = fields[0], fields[1], float(fields[2]), float(int(fields[3]))
            readable = 0 <= row[2] < np.inf
        except (IndexError, ValueError, OverflowError):
            readable = False
        if not readable:
            raise InputError(
                f"{path}, line {number}: does not have the four fields of a PLINK map: "
                "chromosome, locus, centimorgans and base pairs. Correct it. If the file is a "
                "table with a header, end its name in .csv or .txt."
            )
        rows.append(row)
    return pd.DataFrame(rows, columns=["chromosome", "locus", "cm", "position"])


def _has_header(path: str | Path) -> bool:
    return not any(character.isdigit() for character in read_text(path).partition("\n")[0])


def _placed(name: str, table: pd.DataFrame) -> LocusMap:
    warnings = list(table.attrs.get("warnings", ()))
    unplaced = [label for label in table["chromosome"].dropna().unique() if _is_none(label)]
    table = table[table["chromosome"].notna() & ~table["chromosome"].isin(unplaced)]
    table = table.assign(chromosome=_one_spelling(name, table["chromosome"], warnings))
    # PLINK writes 0 for centimorgans that it lacks, and a negative position for a locus to skip.
    known = {
        "cm": table["cm"].notna() & ~table["cm"].isin(_MISSING_CM) & (table["cm"].nunique() > 1),
        "position": table["position"] >= 0,
    }
    piled = {column: _piled_at_zero(table, column) for column in known}
    known = {column: known[column] & ~piled[column] for column in known}
    unit = max(known, key=lambda column: known[column].sum())
    if piled[unit].any() and known[unit].any():
        warnings.append(
            f"{name}: has {counted(int(piled[unit].sum()), 'locus', 'loci')} at {unit} 0, too many "
            "for that to be a place. They count as unmapped."
        )
    sites = table.loc[known[unit], ["locus", "chromosome", unit]].drop_duplicates()
    repeated = sites["locus"].duplicated(keep=False)
    if repeated.any():
        names = sites["locus"][repeated].unique()
        warnings.append(
            f"{name}: gives more than one place to {counted(len(names), 'locus', 'loci')} "
            f"({listed(names)}). They count as unmapped."
        )
    sites = sites[~repeated].rename(columns={unit: "position"}).astype({"locus": object})
    return LocusMap(name, unit, sites.set_index("locus"), tuple(warnings))


def _piled_at_zero(table: pd.DataFrame, column: str) -> pd.Series:
    """Zeros that mean "unknown". On a coarse map, other places hold many loci as well."""
    at_zero, chromosome = table[column] == 0, table["chromosome"]
    zeros = at_zero.groupby(chromosome).transform("sum")
    others = table[column].mask(at_zero).groupby(chromosome)
    count, places = others.transform("count"), others.transform("nunique")
    are_many = (zeros >= _FEWEST_PILED) & (zeros > _PILED_SHARE * (zeros + count))
    return at_zero & are_many & (zeros * places >= _FEWEST_PILED * count)


def _one_spelling(name: str, chromosomes: pd.Series, warnings: list[str]) -> pd.Series:
    """As chromosomes of their own, 1, chr1 and Chr01 would triple the map's length."""
    first: dict[str, str] = {}
    spelling = {}
    for label in chromosomes.unique():
        key = re.sub(r"^chr(om(osome)?)?[ _-]?|\.0$", "", label.casefold())
        spelling[label] = first.setdefault(re.sub(r"^(lg)?[ _-]?0*(?=\d+$)", r"\1", key), label)
    if merged := [label for label, kept in spelling.items() if label != kept]:
        warnings.append(
            f"{name}: the chromosome {quoted(merged[0])} was read as {quoted(spelling[merged[0]])} "
            f"({counted(len(merged), 'such spelling')}). If they differ, give them different names."
        )
    return chromosomes.map(spelling)


def _is_none(chromosome: str) -> bool:
    return chromosome.casefold() in NO_SEQUENCE
