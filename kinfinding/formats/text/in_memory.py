"""A table in memory, which the table reader takes in place of a file and checks as it does one."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
import pandas as pd

from kinfinding.formats.text.delimited import Row
from kinfinding.formats.text.workbook import Sheet

R_MISSING_INTEGER = -(2**31)
"""What R's integer NA becomes on its way to Python."""


class MemoryTable(str):
    """A table under a name. Like a file's path, the name is what messages show."""

    table: pd.DataFrame

    def __new__(cls, name: str, table: pd.DataFrame) -> Self:
        named = super().__new__(cls, name)
        named.table = table
        return named

    def sheet(self) -> Sheet:
        """The headings, then the rows from number 1. Row names make a first column, as in R."""
        index = self.table.index
        columns = [[str(name), *_cells(values)] for name, values in self.table.items()]
        if any(index.names) or not pd.api.types.is_integer_dtype(index):
            columns[:0] = [
                [str(name or ""), *map(_cell, index.get_level_values(level).tolist())]
                for level, name in enumerate(index.names)
            ]
        rows = [Row(line, list(cells)) for line, cells in enumerate(zip(*columns, strict=True))]
        return Sheet(self, rows, [], [])


def _cells(column: pd.Series) -> list[str]:
    if not pd.api.types.is_numeric_dtype(column):
        return list(map(_cell, column.tolist()))
    codes, distinct = pd.factorize(column)  # Genotypes have millions of cells and few values.
    return list(np.array([*map(_cell, distinct.tolist()), ""], dtype=object)[codes].tolist())


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    if pd.api.types.is_scalar(value) and (pd.isna(value) or value == R_MISSING_INTEGER):
        return ""
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return str(int(value))  # An id or a year in a column with gaps: 2015, not 2015.0.
    return str(value)
