"""A fished stock in plain equations. It reads the scenario's keys, and none of the simulator."""

from types import SimpleNamespace

import numpy as np
from scipy.stats import norm

DEVIATES = np.linspace(-5, 5, 1001)
NORMAL = norm.pdf(DEVIATES) / norm.pdf(DEVIATES).sum()


def logistic(x, x50, x95):
    return 1 / (1 + 19.0 ** (-(x - x50) / (x95 - x50)))


def lengths(scenario):
    """`[age, deviate]`, for either sex."""
    growth, ages = scenario.species.growth, np.arange(scenario.species.max_age + 1)
    mean = growth.l_inf * (1 - np.exp(-growth.k * (ages - growth.t0)))
    return np.outer(mean, 1 + growth.cv * DEVIATES)


def chance(scenario, curve):
    """Of capture, `[age, deviate]`."""
    cm = lengths(scenario)
    if curve.peak_length:
        shape = np.exp(-(((cm - curve.peak_length) / curve.width) ** 2) / 2)
    elif curve.l50:
        shape = logistic(cm, curve.l50, curve.l50 + curve.width)
    else:
        shape = logistic(np.indices(cm.shape)[0], curve.a50, curve.a95)
    return shape * (curve.height or 1)


def fleet_in(scenario, name, year):
    """Selectivity and kg by sex and age, the share killed, and the share unreported."""
    fleet = scenario.all_fleets[name]
    now = dict(fleet)
    for start, change in fleet.changes.items():
        if int(start) <= year:
            now |= {key: value for key, value in change if value is not None}
    kg = scenario.species.weight.a * lengths(scenario) ** scenario.species.weight.b
    v, w = [], []
    for curve in (now["selectivity"], now["male_selectivity"] or now["selectivity"]):
        caught = chance(scenario, curve) * NORMAL
        v.append(caught.sum(axis=1))
        w.append((caught * kg).sum(axis=1) / v[-1] if curve.by_length else kg[:, 500])
    killed = 1 - (1 - now["retained_share"]) * (1 - (now["release_mortality"] or 0))
    return np.array(v), np.array(w), killed, now["unreported_share"]


def unfished_stock(scenario):
    """Natural survival, pups a female, numbers of one sex, and a female's lifetime daughters."""
    species, ages = scenario.species, np.arange(scenario.species.max_age + 1)
    survival = np.where(ages > 0, np.exp(-species.natural_mortality), species.pup_survival)
    ogive = species.female_maturity
    pups = scenario.reproduction.litter_size * logistic(ages, ogive.a50, ogive.a95) * (ages > 0)
    alive, share = np.zeros(len(ages)), 1.0
    for age in range(500 if species.plus_group else len(ages)):
        alive[min(age, ages[-1])] += share
        share *= survival[min(age, ages[-1])]
    return survival, pups, alive * scenario.population.females / alive[1:].sum(), alive @ pups / 2


def project(scenario):
    """From an unfished start. Each result is an array by year, and then by fleet if it has one."""
    population, curve = scenario.population, scenario.population.density_dependence
    survival, fecundity, start, daughters = unfished_stock(scenario)
    n, p0, r0, rows = np.array([start, start]), start @ fecundity, 2 * start[0], []
    gears = {}
    for step, year in enumerate(range(population.first_year, population.last_year + 1)):
        x = n[0] @ fecundity / p0
        if curve.z_frac:
            z = np.log(p0 / r0) * (1 - curve.z_frac * (1 - x**curve.beta))
            n[:, 0] = x * p0 * np.exp(-z) / 2
        else:
            h = curve.steepness or daughters / (4 + daughters)
            n[:, 0] = 4 * h * r0 * x / (1 - h + (5 * h - 1) * x) / 2
        alive, fleets = n * survival, []
        for name, fleet in scenario.all_fleets.items():
            if not step or str(year) in fleet.changes:
                gears[name] = fleet_in(scenario, name, year)
            v, w, k, unreported = gears[name]
            rate = fleet.harvest_rate
            if fleet.catches is not None:
                series = np.atleast_1d(fleet.catches)
                unit = 1 if fleet.catch_numbers is not None else w / 1000
                rate = (
                    series[min(step, len(series) - 1)] / (1 - unreported) / (alive * v * unit).sum()
                )
            fleets.append((rate, k, v, w / 1000))
        rate, k, v, tonnes = map(np.array, zip(*fleets, strict=True))
        cut = min(1, 0.95 / max(rate @ k, 1e-9))
        caught = cut * rate[:, None, None] * v * alive
        killed = k[:, None, None] * caught
        rows.append(
            {
                "numbers": n,
                "depletion": x,
                "caught": caught,
                "catch": (killed * tonnes).sum(),
                "not_taken": (caught * tonnes).sum() * (1 / cut - 1),
                "harvest_rate": cut * rate @ k,
                "exploitable_biomass": (alive * (v * tonnes).max(axis=0)).sum(),
                "selected_numbers": (alive * v).sum(axis=(1, 2)),
                "selected_tonnes": (alive * v * tonnes).sum(axis=(1, 2)),
            }
        )
        left = alive - killed.sum(axis=0)
        n = np.roll(left, 1, axis=1)
        n[:, -1] += left[:, -1] * scenario.species.plus_group
    return SimpleNamespace(**{key: np.array([row[key] for row in rows]) for key in rows[0]})
