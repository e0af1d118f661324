"""What a command gives back."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from kinfinding.support.numbers import format_cell

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from kinfinding.support.page import Section

_ROWS_SHOWN = 30


@dataclass(frozen=True, repr=False)
class Results:
    """A command's tables, named as its CSV files are, and what it has to say about them."""

    tables: dict[str, pd.DataFrame]
    """By file name, without `.csv`. The main ones are attributes too."""
    warnings: tuple[str, ...] = ()
    """Functions print nothing, so read these."""
    notes: tuple[str, ...] = ()
    """What was read and found, in words."""
    summary: dict[str, Any] = field(default_factory=dict)
    """The content of its JSON files, by name."""
    folder: Path | None = None
    """Where the files were written, if they were."""
    _sections: Callable[[], Mapping[str, Section] | Sequence[Section]] = field(
        default=tuple, compare=False, kw_only=True
    )

    def figures(self) -> dict[str, Figure]:
        """Draw the figures of the report anew, to show, restyle or save.

        Returns
        -------
        dict
            Each matplotlib figure by its name.

        Example
        -------
        >>> figures = ckmr_ibm.design("coastal").figures()
        >>> figures["precision_of_adult_abundance"].savefig("precision.pdf")
        """
        from kinfinding.support.plots import png_bytes  # It imports matplotlib.

        sections = report_sections(self)
        figures = {name: s.figure for name, s in sections.items() if s.figure is not None}
        for figure in figures.values():
            # A notebook cannot otherwise show a figure that pyplot did not make.
            vars(figure)["_repr_png_"] = partial(png_bytes, figure, dpi=100)
        return figures

    def _overview(self) -> pd.DataFrame | None:
        """The few rows that a reader wants first."""
        return next(iter(self.tables.values()), None)

    def _shown(self) -> pd.DataFrame | None:
        table = self._overview()
        if table is None or table.empty:
            return None
        cells = {
            str(name): [format_cell(value, str(name)) for value in column.head(_ROWS_SHOWN)]
            for name, column in table.items()
        }
        more = ["..."] * (len(table) > _ROWS_SHOWN)
        return pd.DataFrame({name: column + more for name, column in cells.items()})

    def _closing_lines(self) -> list[str]:
        sizes = ", ".join(f"{name} ({len(table):,})" for name, table in self.tables.items())
        return [
            *(f"Warning: {warning}" for warning in dict.fromkeys(self.warnings)),
            f"Tables (rows): {sizes or 'none'}",
            *([f"Folder: {self.folder}"] if self.folder else []),
        ]

    def __repr__(self) -> str:
        shown = self._shown()
        table = [] if shown is None else [shown.to_string(index=False)]
        return "\n".join([type(self).__name__, *self.notes, *table, *self._closing_lines()])

    def _repr_html_(self) -> str:
        def paragraphs(lines: Iterable[str]) -> str:
            return "".join(f"<p>{escape(line)}</p>" for line in lines)

        shown = self._shown()
        return (
            f"<div><strong>{type(self).__name__}</strong>{paragraphs(self.notes)}"
            f"{'' if shown is None else shown.to_html(index=False, border=0)}"
            f"{paragraphs(self._closing_lines())}</div>"
        )


class NamedTable:
    """One of `tables` as an attribute."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __get__(self, results: Results, owner: type) -> pd.DataFrame:
        if results is None:
            return self
        if self.name not in results.tables:
            raise AttributeError(
                f"These results have no table {self.name}. They have {', '.join(results.tables)}."
            )
        return results.tables[self.name]


def report_sections(results: Results) -> Mapping[str, Section]:
    """By name. A section that has none is named after its title."""
    sections = results._sections()
    if isinstance(sections, Mapping):
        return sections
    return {"_".join(re.findall(r"\w+", section.title.lower())): section for section in sections}


def reading_warnings(*tables: pd.DataFrame | None) -> tuple[str, ...]:
    return tuple(
        w for table in tables if table is not None for w in table.attrs.get("warnings", ())
    )
