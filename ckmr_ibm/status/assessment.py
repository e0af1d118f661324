"""What every method gives back, and the step from draws to the rows of `estimates.csv`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ckmr_ibm.scenario.curves import Floats
from kinfinding.formats.text.messages import listed
from kinfinding.support.numbers import Z_95

NOT_CONVERGED = "not converged"


@dataclass(frozen=True)
class Assessment:
    estimates: pd.DataFrame
    converged: bool = True
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    """The priors and settings that it rests on, in words."""
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    """Further results, by file stem."""


def summarise(draws: Mapping[str, Floats], years: Sequence[int] = ()) -> pd.DataFrame:
    """Median, standard deviation and central 95% of arrays `[draw]` or `[draw, year]`."""
    names = [name for name, v in draws.items() for _ in (years if v.ndim == 2 else [None])]
    when = [year for v in draws.values() for year in (years if v.ndim == 2 else [None])]
    values = np.column_stack(list(draws.values()))
    lower, median, upper = np.quantile(values, [0.025, 0.5, 0.975], axis=0)
    return _rows(names, when, estimate=median, se=values.std(axis=0), lower=lower, upper=upper)


def plain_rows(values: Mapping[str, float], year: int | None = None) -> pd.DataFrame:
    """Rows for numbers that have no interval, such as probabilities."""
    estimate = np.array(list(values.values()), dtype=float)
    none = np.full(len(values), np.nan)
    when = [year] * len(values)
    return _rows(list(values), when, estimate=estimate, se=none, lower=none, upper=none)


def interval_rows(
    name: str, years: Iterable[int | None], estimate: Floats, log_sd: Floats
) -> pd.DataFrame:
    """Rows for estimates whose error is lognormal."""
    spread, se = np.exp(Z_95 * log_sd), estimate * np.sqrt(np.expm1(log_sd**2))
    bounds = {"lower": estimate / spread, "upper": estimate * spread}
    return _rows([name] * len(estimate), list(years), estimate=estimate, se=se, **bounds)


def _rows(names: Sequence[str], years: Sequence[int | None], **numbers: Floats) -> pd.DataFrame:
    return pd.DataFrame(
        {"quantity": names, "year": pd.array(years, dtype="Int64"), **numbers, "note": ""}
    )


def labelled(name: str, label: str) -> str:
    """A quantity's name for one region, index or case."""
    return f"{name}[{label}]" if label else name


def named_years(years: Iterable[float]) -> str:
    return listed((f"{year:.0f}" for year in sorted(set(years))), 12).replace("'", "")


def slope_weights(years: np.ndarray) -> Floats:
    """What turns log values into the slope of the straight line through them."""
    centred = years - years.mean()
    return centred / (centred @ centred)
