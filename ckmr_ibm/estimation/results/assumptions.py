"""What the answer rests on: each biological value's prior, estimate and share of the variance.

See "What the answer rests on" in docs/methods/biology.md.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from ckmr_ibm.estimation.inference.covariance import Uncertainty
from ckmr_ibm.estimation.inference.cycles import CycleFit
from ckmr_ibm.estimation.likelihood.model import Model
from ckmr_ibm.estimation.parameters.derivatives import linearise
from ckmr_ibm.scenario.curves import Floats
from kinfinding.support.numbers import Z_95

BIOLOGY_COLUMNS = (
    *("quantity", "assumed", "prior_median", "prior_lower", "prior_upper"),
    *("estimate", "lower", "upper", "variance_share", "variance_year"),
)
_SURE = 0.95


def biology_table(
    model: Model, vector: Floats, spread: Uncertainty, estimates: pd.DataFrame
) -> pd.DataFrame:
    """A value's share is the part of the variance in adults that would go if it were known.

    It is for the year in which adults are best known. Values that can stand in for one another
    each get their joint effect, so the shares need not sum to 1.
    """
    parameters = model.parameters
    if not parameters.scored:
        return pd.DataFrame(columns=list(BIOLOGY_COLUMNS))
    adults, slopes = linearise(
        lambda batch: model.dynamics.quantities(model.values(batch))["adults"], vector
    )
    variance = spread.variance(slopes)
    best = int(np.round(variance / adults**2, 9).argmin())
    shares = (
        (spread.independent @ slopes[best]) ** 2 / spread.independent.diagonal() / variance[best]
    )
    rows = [
        (
            name,
            prior.mean,
            *prior.value(np.array([0, -Z_95, Z_95])),
            shares[parameters.names.index(name)],
        )
        for name, prior in parameters.scored.items()
    ]
    table = pd.DataFrame(rows, columns=[*BIOLOGY_COLUMNS[:5], "variance_share"])
    table = table.assign(variance_year=model.dynamics.reported_years[best])
    table = table.merge(estimates[["quantity", "estimate", "lower", "upper"]], on="quantity")
    return table.sort_values("variance_share", ascending=False, ignore_index=True)[
        list(BIOLOGY_COLUMNS)
    ]


def cycle_table(fits: Sequence[CycleFit]) -> pd.DataFrame:
    """Empty if the cycle was known."""
    rows = [(fit.interval, fit.cycle, fit.prior, round(fit.probability, 4)) for fit in fits]
    table = pd.DataFrame(rows, columns=["interval", "cycle", "prior", "probability"])
    return table.sort_values(["interval", "cycle"], ignore_index=True).iloc[
        : len(fits) * (len(fits) > 1)
    ]


def assumption_warnings(fits: Sequence[CycleFit]) -> Iterator[str]:
    best = fits[0]
    if best.prior < max(fit.prior for fit in fits):
        stated = best.model.analysis.beliefs.reproduction
        certainty = "" if best.probability > _SURE else f", with a chance of {best.probability:.0%}"
        yield (
            f"The data support {_cycle_words(best.interval, best.cycle)}{certainty}, and the "
            "estimate uses that. "
            f"The scenario has {_cycle_words(stated.interval, stated.cycle)}."
        )


def _cycle_words(interval: int, cycle: str) -> str:
    if interval == 1:
        return "a litter every year"
    if cycle == "strict":
        return f"a strict breeding cycle of {interval} years"
    return f"litters at random, {interval} years apart on average"
