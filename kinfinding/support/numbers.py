"""Numbers as people read them."""

from __future__ import annotations

import re
from numbers import Integral, Real
from typing import Any

import pandas as pd

_CALENDAR = re.compile(r"^cohort(.[12])?$|(?<!per.)year$")

Z_95 = 1.959964
"""A 95% interval reaches this many standard errors each way."""


def format_cell(value: Any, column: str = "") -> str:
    """Three significant digits or whole numbers with separators; years stay bare."""
    if pd.isna(value):
        return ""
    if isinstance(value, bool) or not isinstance(value, Real):
        return str(value)
    number = float(value)
    if _CALENDAR.search(column.lower()):
        return f"{number:.0f}"
    if isinstance(value, Integral) or 100 <= abs(number) < 1e15:
        return f"{number:,.0f}"
    return f"{number:.3g}"
