"""Work out the layout of a table that no header gives away, those for STRUCTURE and COLONY too."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import compress

from kinfinding.formats.genotypes.layouts import allele_columns, allele_pairs, names, other_columns
from kinfinding.formats.genotypes.layouts.header import Header, find_header, listed_loci
from kinfinding.formats.genotypes.layouts.orientation import orient, rows_by_values
from kinfinding.formats.genotypes.layouts.shapes import Coding, Matrix, is_dosage
from kinfinding.formats.genotypes.layouts.word_table import Extent, Rows, WordTable
from kinfinding.formats.text.delimited import Row
from kinfinding.formats.text.grid import Grid, name_key, trim
from kinfinding.formats.text.messages import listed
from kinfinding.support.errors import InputError

_FITS: dict[Coding, other_columns.Fits] = {
    "012": is_dosage,
    "calls": allele_pairs.is_pair,
    "two-column": allele_pairs.is_allele,
}
_WIDEST_LONG_TABLE = 15


@dataclass(frozen=True)
class Stated:
    """What `--format` says. The rest is worked out from the table."""

    coding: Coding | None = None
    rows: Rows | None = None
    may_have_two_rows: bool = True


def plain(grid: Grid, stated: Stated) -> Matrix:
    header = find_header(grid)
    table = _read(grid, header, stated)
    if names.names_rows(table.names[-1]) and not names.is_metadata(table.names[0]):
        table = table.with_last_column_first()
    label = _name_column(table)
    row_names = table.column(label)
    _refuse_long_table(table, row_names)
    paired = None
    if header.aligned and stated.coding in (None, "two-column"):
        paired = allele_columns.columns_paired_by_name(table)
    two_rows = not paired and allele_columns.has_two_rows(table, row_names)
    if two_rows and not stated.may_have_two_rows:
        raise InputError(
            f"{grid.path}: has two rows of single alleles for each sample, as for STRUCTURE, "
            "which is not what --format says. Leave --format out."
        )
    coding = "two-column" if two_rows else stated.coding or _find_coding(table, header, paired)
    paired = paired if coding == "two-column" else None
    if paired:
        columns = paired
    elif header.aligned:
        columns = other_columns.call_columns(table, _FITS[coding])
    else:
        columns = other_columns.unnamed_call_columns(table, _FITS[coding], two_rows=two_rows)
    if not paired and coding == "two-column" and not two_rows:
        columns = allele_columns.columns_paired_by_values(table, columns)
    each = 2 if coding == "two-column" and not two_rows else 1
    headings = table.names
    if not header.aligned:
        columns, headings = _with_listed_loci(grid, header, columns, each)
    _check_names(table, row_names, columns)

    by_values = rows_by_values(table, columns, coding, each)
    labels = [
        headings[index] for index in (*range(columns.start), *range(columns.stop, len(headings)))
    ]
    by_names = names.rows_by_names(labels, row_names, headings[columns.start : columns.stop][:2000])
    rows = orient(grid, header, coding, stated.rows, by_names, by_values, labels)
    if header.aligned and coding != "two-column":
        columns = other_columns.without_flags(table, columns, _FITS[coding], rows, grid.warnings)
    elif header.aligned and two_rows:
        columns = other_columns.without_labels(table, columns)
    Extent(rows, 0, each, 1 + two_rows).check(table.path, len(columns), len(table.lines))

    cells = replace(table, names=headings).select(columns)
    column_names = cells.names
    if two_rows:
        cells.require(allele_pairs.is_allele, allele_pairs.NOT_AN_ALLELE)
        row_names = allele_columns.two_row_names(table, row_names)
        cells = cells.with_row_pairs_joined()
    elif each == 2:
        pairs = zip(cells.names[0::2], cells.names[1::2], strict=True)
        column_names = [names.shared_locus(first, second) or first for first, second in pairs]
    others = [i for i in (*range(columns.start), *range(columns.stop, len(headings))) if i != label]
    matrix = Matrix(
        _title(header, two_rows),
        coding,
        rows,
        cells,
        row_names,
        column_names,
        any_allele=two_rows,
        skipped=[headings[i] or f"column {i + 1}" for i in others if _is_told(table, i)],
    )
    return _with_sites(matrix, table, label) if rows == "loci" and not two_rows else matrix


def _title(header: Header, two_rows: bool) -> str:
    if two_rows:
        return "STRUCTURE, two rows a sample"
    if header.aligned:
        return "Table"
    return "Table without a header" if header.row is None else "STRUCTURE, one row a sample"


def _is_told(table: WordTable, index: int) -> bool:
    """Whether a skipped column is worth naming: R's row numbers and empty columns are not."""
    return bool(table.names[index]) or (index > 0 and set(table.counted(index)) != {""})


def _read(grid: Grid, header: Header, stated: Stated) -> WordTable:
    extent = _likely_extent(grid, header, stated)
    if header.aligned and header.row is not None:
        return WordTable.below(grid, header.row, extent)
    extent.check(str(grid.path), header.width, 0)
    return WordTable.starting(grid, header.first, [""] * header.width, extent)


def _likely_extent(grid: Grid, header: Header, stated: Stated) -> Extent:
    """From the top rows alone, so that a table over a limit is refused unread."""
    body = grid.top[header.first :]
    row_names = [trim(row.cells[0]) for row in body]
    rows_each = 1 + allele_columns.names_come_in_pairs(row_names, exactly=False)
    if not header.aligned or header.row is None:
        return Extent("samples", 10 if header.width > 10 else 1, 3 - rows_each, rows_each)
    headings = [trim(cell) for cell in grid.top[header.row].cells[:200]]
    labels = [name for name in headings if names.is_metadata(name) or not name]
    is_paired = 4 * len(names.paired_columns(headings)) > len(headings)
    each = 2 if is_paired or stated.coding == "two-column" else 1
    rows = stated.rows or names.rows_by_names(labels, row_names, headings)
    if not rows and (whole := [row for row in body if len(row.cells) >= len(headings) > 1]):
        top = WordTable.of("", headings, (Row(r.line, r.cells[: len(headings)]) for r in whole))
        rows = rows_by_values(top, range(1, len(headings)), "calls", 1)
        rows = rows or ("samples" if "id" in map(name_key, labels) else None)
    return Extent(rows, max(1, sum(map(bool, labels))), each, rows_each)


def _name_column(table: WordTable) -> int:
    """The column headed as ids; or else the first, unless it repeats and the next does not."""
    ends = dict.fromkeys([*range(min(60, len(table.names))), len(table.names) - 1])
    if (found := next((i for i in ends if names.names_rows(table.names[i])), None)) is not None:
        return found
    first = table.column(0)[:1000]
    if len(table.names) > 2 and 3 * len(set(first)) <= len(first):
        second = table.column(1)[:1000]
        if 2 * len(set(second)) >= len(second) and not allele_pairs.is_allele(second[0]):
            return 1
    return 0


def _refuse_long_table(table: WordTable, row_names: list[str]) -> None:
    """Its names repeat, and another column of names runs through the same values for each."""
    if len(table.names) > _WIDEST_LONG_TABLE or 3 * len(set(row_names)) > len(row_names):
        return
    if any(names.is_site(name) for name in table.names):
        return
    raise InputError(
        f"{table.path}: its rows repeat the same few names. If it has a row for each sample and "
        "locus, head those columns sample and locus, and the calls genotype, allele, or allele1 "
        "and allele2. Otherwise give each row a name of its own."
    )


def _find_coding(table: WordTable, header: Header, paired: range | None) -> Coding:
    middle = other_columns.middle_columns(table)
    inspected = middle if len(middle) > 30 else range(1, len(table.names))
    words = table.counted([i for i in inspected if not names.is_metadata(table.names[i])])
    fitting = {
        coding: sum(count for word, count in words.items() if fits(word))
        for coding, fits in _FITS.items()
    }
    if paired and fitting["two-column"] >= max(fitting.values()) / 2:
        return "two-column"
    if not header.aligned and fitting["two-column"] >= max(fitting.values()) * 0.9:
        if allele_columns.holds_dosages(table):
            return "012"
        single = [len(word) < (4 if word.lstrip("-").isdecimal() else 2) for word in words]
        if 2 * sum(compress(words.values(), single)) > sum(words.values()):
            return "two-column"
    del fitting["two-column"]
    best = max(fitting, key=fitting.__getitem__)
    blank = sum(count for word, count in words.items() if allele_pairs.is_blank(word))
    if fitting[best] - blank <= (sum(words.values()) - blank) / 4:
        raise InputError(
            f"{table.path}: is not a genotype file that can be recognised; its columns are "
            f"{listed(table.names)}. Give a VCF or another format in the manual, or a table of "
            "0/1/2, of calls such as A/G or 001002, or with two columns of one name for each locus."
        )
    return best


def _with_listed_loci(
    grid: Grid, header: Header, columns: range, each: int
) -> tuple[range, list[str]]:
    """The columns of the loci that the header lists, or numbered loci, and every heading."""
    if header.row is None:
        loci = names.numbered_loci(len(columns) // each)
    else:
        loci = listed_loci(grid.cells(header.row))
        if each == 2 and 2 * len(loci) > header.width:  # Each column has a heading of its own.
            pairs = zip(loci[0::2], loci[1::2], strict=False)
            loci = [names.shared_locus(first, second) or first for first, second in pairs]
        stop = columns.stop
        if not 1 <= stop - each * len(loci) <= columns.start + 8:
            raise InputError(
                f"{grid.place(grid.top[header.row].line)}: lists {len(loci):,} loci, but the rows "
                f"below hold {len(columns) // each:,}. Correct the list, or delete it."
            )
        columns = range(stop - each * len(loci), stop)
    named = [name for name in loci for _ in range(each)]
    return columns, [""] * columns.start + named + [""] * (header.width - columns.stop)


def _check_names(table: WordTable, row_names: list[str], columns: range) -> None:
    first = row_names[:1000]
    calls = table.counted(list(columns[:200]))
    if not columns or (calls.keys() >= set(first) and 2 * len(set(first)) < len(first) + 1):
        raise InputError(
            f"{table.path}: its first column holds calls, not names. Add a first column of ids."
        )
    if (
        len(columns) > 2
        and "" not in calls
        and calls.keys() >= set(table.names[1:200]) - {""} != set()
    ):
        raise InputError(
            f"{table.path}: its first row holds calls, not names. Add a header row that names "
            "each column."
        )


def _with_sites(matrix: Matrix, table: WordTable, label: int) -> Matrix:
    """With the loci's chromosomes and positions, which also name them if nothing else does."""
    keys = [name_key(name) for name in table.names[:60]]
    found = [next((keys.index(k) for k in ours if k in keys), None) for ours in names.SITE_HEADINGS]
    if found[0] is None or found[1] is None:
        return matrix
    chromosomes, positions = table.column(found[0]), table.column(found[1])
    if label in found:
        sites = list(map(":".join, zip(chromosomes, positions, strict=True)))
        matrix = replace(matrix, row_names=sites)
    skipped = [name for name in matrix.skipped if name not in [table.names[i] for i in found if i]]
    return replace(matrix, chromosomes=chromosomes, positions=positions, skipped=skipped)
