"""What the fishery reports: catch, its ages and lengths, and catch per effort.

See "Harvest and its reports" in docs/methods/population.md.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from ckmr_ibm.population.animals import Counts, length_factor
from ckmr_ibm.population.ledger import Ledger, by_year_sex_age
from ckmr_ibm.population.lengths import WIDEST_DEVIATE, LengthsByGear
from ckmr_ibm.scenario.curves import SEXES, Floats, LifeHistory, extend
from ckmr_ibm.scenario.schema import Scenario

_LENGTH_BINS = 30


def reported_shares(scenario: Scenario, ledger: Ledger) -> Floats:
    """`[year, fleet]`."""
    hidden = extend(scenario.monitoring.unreported_share, len(ledger.years))
    return (1 - hidden[:, None]) * np.array([1 - fishing.unreported for fishing in ledger.fishing])


def reported_catches(scenario: Scenario, ledger: Ledger) -> pd.DataFrame:
    """Each fleet reports in the unit of its catches. Released animals are included."""
    fleets, shares, caught = scenario.all_fleets, reported_shares(scenario, ledger), ledger.caught
    in_numbers = np.array([fleet.catch_numbers is not None for fleet in fleets.values()])
    columns = {
        "year": np.repeat(ledger.years, len(fleets)),
        "fleet": np.tile(list(fleets), len(ledger.years)),
        "tonnes": np.where(in_numbers, np.nan, ledger.tonnes(caught) * shares).round(4).ravel(),
    }
    if in_numbers.any():
        numbers = caught.sum(axis=(2, 3)) * shares
        columns["numbers"] = np.where(in_numbers, numbers, np.nan).round(4).ravel()
    return _named_if_fleets(scenario, pd.DataFrame(columns))


def catch_per_effort(scenario: Scenario, ledger: Ledger, rng: np.random.Generator) -> pd.DataFrame:
    """Each series is relative to what its fleet selects in the run's first year."""
    monitoring, fleets, years = scenario.monitoring, scenario.all_fleets, ledger.years
    named = {series: name for name, fleet in fleets.items() for series in fleet.index_series}
    usual = scenario.sampling.fleet or next(iter(fleets))
    owners = named or {usual: usual}
    selected = ledger.selected
    stocks = {"tonnes": ledger.tonnes(selected), "numbers": selected.sum(axis=(2, 3))}
    variance = np.log1p(monitoring.index_cv**2)
    noises = rng.lognormal(-variance / 2, np.sqrt(variance), (len(years), len(owners)))
    parts = []
    for (series, name), noise in zip(owners.items(), noises.T, strict=True):
        stock = stocks[fleets[name].index_unit][:, list(fleets).index(name)]
        catchability = (1 + monitoring.catchability_drift) ** (years - years[0]) / (stock[0] or 1.0)
        index = [float(f"{value:.6g}") for value in catchability * stock * noise]
        part = pd.DataFrame({"year": years, "index": index, "cv": monitoring.index_cv})
        parts.append(part.assign(series=series, fleet=name) if named or scenario.fleets else part)
    table = pd.concat(parts)
    return table[table["year"] >= (monitoring.index_first_year or years[0])].reset_index(drop=True)


def aged_catch(
    scenario: Scenario, ledger: Ledger, rng: np.random.Generator
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """A random part of each year's catch, by sex and age, and a warning if the catch ran short."""
    sampling, names = scenario.sampling, np.array(list(scenario.all_fleets))
    wanted = sampling.catch_at_age_per_year
    due = (ledger.years <= max(sampling.years)) & (wanted > 0)
    due &= ledger.years >= (sampling.catch_at_age_first_year or 0)
    is_aged = np.array([sampling.fleet in (None, name) for name in names])
    caught = ledger.caught * is_aged[:, None, None]
    totals = caught.sum(axis=(2, 3))
    steps, fleets = np.nonzero(due[:, None] & (totals > 0))
    aged = caught[steps, fleets]
    for catch in aged:
        catch[:] = _some_of(catch, wanted, rng)
    table = by_year_sex_age(ledger.years[steps], count=aged)
    table.insert(1, "fleet", np.repeat(names[fleets], caught[0, 0].size))
    short = int(np.sum(due & (totals.sum(axis=1) < wanted)))
    warning = (
        f"In {short} of {due.sum()} years the catch was smaller than "
        f"sampling.catch_at_age_per_year ({wanted:,}), so fewer animals were aged."
    )
    return _named_if_fleets(scenario, table), (warning,) if short else ()


def measured_catch(
    scenario: Scenario, life: LifeHistory, ledger: Ledger, rng: np.random.Generator
) -> pd.DataFrame | None:
    """Lengths from each fleet's catch, if the scenario asks for them. Empty bins are listed."""
    monitoring, years = scenario.monitoring, ledger.years
    if not monitoring.lengths_per_year:
        return None
    first = monitoring.lengths_first_year or years[0]
    due = (years >= first) & (years <= max(scenario.sampling.years))
    caught, fishing, keys = ledger.caught, ledger.fishing, LengthsByGear(life)
    steps, fleets = np.nonzero(due[:, None] & caught.any(axis=(2, 3)))
    edges = _length_bins(life)
    counts = np.zeros((len(steps), len(SEXES), len(edges) - 1), np.int64)
    for sample, step, fleet in zip(counts, steps, fleets, strict=True):
        measured = _some_of(
            caught[step, fleet], monitoring.lengths_per_year, rng, monitoring.lengths_effective_n
        )
        sex, age = np.repeat(np.indices(measured.shape).reshape(2, -1), measured.ravel(), axis=1)
        deviates = keys[fishing[step].gears[fleet]].draw(sex, age, rng)
        lengths = life.length[sex, age] * length_factor(deviates, life.length_cv[sex])
        np.add.at(sample, (sex, np.searchsorted(edges[1:-1], lengths, side="right")), 1)
    row, sex, place = np.indices(counts.shape).reshape(3, -1)
    columns = {
        "year": years[steps][row],
        "fleet": np.array(life.fleets.names)[fleets][row],
        "sex": np.array(SEXES)[sex],
        "length_cm": edges[place],
        "upper_cm": edges[place + 1],
        "count": counts.ravel(),
    }
    return _named_if_fleets(scenario, pd.DataFrame(columns))


def _length_bins(life: LifeHistory) -> Floats:
    """Edges that hold every length, a round width apart."""
    spread = np.array([-WIDEST_DEVIATE, WIDEST_DEVIATE])[:, None, None]
    extremes = life.length * length_factor(spread, life.length_cv[:, None])
    widths = np.outer(10.0 ** np.arange(-2, 4), [1, 2, 5]).ravel()
    width = widths[np.abs(np.log(widths * _LENGTH_BINS / life.length.max())).argmin()]
    return (np.arange(extremes.min() // width, extremes.max() // width + 2) * width).round(2)


def _some_of(
    catch: Counts, wanted: int, rng: np.random.Generator, effective_n: float | None = None
) -> Counts:
    """By sex and age: so many random animals, or all if there are fewer."""
    n = min(wanted, int(catch.sum()))
    if effective_n is None or effective_n >= n:
        return rng.multivariate_hypergeometric(catch.ravel(), n).reshape(catch.shape)
    # A Dirichlet-multinomial has (n + a) / (1 + a) times the variance, which is to be n / n_eff.
    concentration = max(n * (effective_n - 1) / (n - effective_n), 1e-3)
    drawn = np.zeros_like(catch)
    shares = rng.dirichlet(concentration * catch[catch > 0] / catch.sum())
    drawn[catch > 0] = rng.multinomial(n, shares)
    return drawn


def _named_if_fleets(scenario: Scenario, table: pd.DataFrame) -> pd.DataFrame:
    return table if scenario.fleets else table.drop(columns="fleet")
