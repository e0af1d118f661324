"""Why a wrong growth curve biases our fit differently from that of Petersma et al. (2024).

    python validation/growth_curve.py [--replicates N]

A plain parent-offspring estimator is fitted to the samples of examples/growth-curve. It starts with
our choices, and each row adds one of theirs. The last row takes the decisive one out again.
"""

import argparse
from dataclasses import dataclass, replace
from itertools import accumulate
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import softmax

from ckmr_ibm.estimation.data.ages import sample_ages
from ckmr_ibm.estimation.data.true_ages import TrueAges
from ckmr_ibm.estimation.settings.analysis import read_scenario
from ckmr_ibm.replicate.pipeline import Replicate
from ckmr_ibm.scenario.curves import FEMALE, SEXES, Floats, length_at_age
from ckmr_ibm.scenario.loading import assumed_scenario, load_scenario
from ckmr_ibm.scenario.schema import Scenario
from ckmr_ibm.study.plan import load_plan
from ckmr_ibm.study.summary import median_error
from kinfinding.support.work import substream

STUDY = Path(__file__).parents[1] / "examples" / "growth-curve" / "study.toml"
PUBLISHED = ("+32", "+2.6", "-29", "-63")
LENGTHS = np.arange(200.0)


@dataclass(frozen=True)
class Choices:
    """The defaults are ours."""

    stable_prior: bool = False
    youngest: int = 1
    whole_l_inf: bool = False
    whole_lengths: bool = False
    remeasured: bool = False
    recaptures: bool = False


SWITCHES = {
    "the age prior includes age 0 (the study)": {"youngest": 0},
    "the age prior is fixed at the stable ages": {"stable_prior": True},
    "l_inf cut to a whole cm": {"whole_l_inf": True},
    "lengths rounded to 1 cm": {"whole_lengths": True},
    "length error redrawn for each comparison": {"remeasured": True},
    "recaptures compared again": {"recaptures": True},
}
STEPS = accumulate(SWITCHES.values(), lambda old, new: replace(old, **new), initial=Choices())
ROWS = dict(zip(["our choices", *(f"+ {name}" for name in SWITCHES)], STEPS, strict=True))
ROWS["all of theirs but age 0"] = replace([*ROWS.values()][-1], youngest=1)


class Samples:
    """One replicate. Rows are in order of year, and `pairs` holds the rows of each POP."""

    def __init__(self, scenario: Scenario, seed: int, year: int) -> None:
        replicate = Replicate(seed, threads=1)
        population = replicate.population(scenario)
        self.table = population.samples.sort_values("sample_year", kind="stable")
        true = population.true_samples.loc[self.table.index]
        self.is_first = ~true["animal"].duplicated().to_numpy()
        self.year = self.table["sample_year"].to_numpy(int)
        self.female = (self.table["sex"] == SEXES[FEMALE]).to_numpy()
        self.length = self.table["length_cm"].to_numpy()
        # Used only to measure an animal afresh.
        self.true_length = true["length_cm"].to_numpy()
        pops = replicate.true_pairs(scenario).query("kin == 'POP'")
        ids = pd.Index(self.table["id"])
        self.pairs = np.array([ids.get_indexer(pops[end]) for end in ("id_1", "id_2")])
        truth = population.quantities.set_index(["quantity", "year"])["truth"]
        self.adult_females = truth["adult_females", year]


def stable_chances(length: Floats, beliefs: Scenario, choices: Choices) -> Floats:
    """`[..., age]`: the chance of each age given a length, if samples have the stable ages."""
    growth, ages = beliefs.species.growth, np.arange(beliefs.species.max_age + 1.0)
    curve, sd = length_at_age(growth, ages), beliefs.sampling.length_error_sd
    if choices.whole_l_inf:
        curve = curve * np.floor(growth.l_inf) / growth.l_inf
    if choices.whole_lengths:
        length, sd = np.rint(length), np.sqrt(sd**2 + 1 / 12)
    log_prior = ages * np.log(beliefs.estimation.fixed["adult_survival"])
    log_prior[: choices.youngest] = -np.inf
    return softmax(log_prior - ((length[..., None] - curve) / sd) ** 2 / 2, axis=-1)


def age_chances(
    samples: Samples, beliefs: Scenario, choices: Choices, noise: Floats
) -> tuple[Floats, Floats]:
    """`[sample, age]` over all its comparisons, and `[end, pair, age]` in each POP."""
    if choices.remeasured:
        sd = beliefs.sampling.length_error_sd
        true, which = np.unique(samples.true_length, return_inverse=True)
        readings = softmax(-(((LENGTHS - true[:, None]) / sd) ** 2) / 2, axis=1)
        in_pairs = samples.true_length[samples.pairs] + sd * noise
        overall = readings @ stable_chances(LENGTHS, beliefs, choices)
        return overall[which], stable_chances(in_pairs, beliefs, choices)
    if choices.stable_prior:
        chances = stable_chances(samples.length, beliefs, choices)
    else:
        allowed = {"shape": "table", "values": [0.0] * choices.youngest + [1.0]}
        analysis = read_scenario(load_scenario(beliefs, {"sampling.selectivity": allowed}))
        ages, biology = sample_ages(samples.table, analysis, []), analysis.beliefs.stated
        chances = TrueAges(ages.readings, analysis).chances(biology)[0].sum(axis=1)[ages.reading]
    return chances, chances[samples.pairs]


def by_cohort(chances: Floats, year: np.ndarray, beliefs: Scenario) -> tuple[Floats, Floats]:
    """`[..., cohort]`: the chance of being an adult in that year, and of being born in it."""
    species, years = beliefs.species, beliefs.sampling.years
    ages = np.arange(species.max_age + 1)[:, None]
    cohorts = np.arange(years[0] - species.max_age, years[-1] + 1)
    adult, born = np.zeros((2, *year.shape, len(cohorts)))
    for sampled in years:
        now, later = year == sampled, cohorts - sampled
        mature = (ages + later >= species.female_maturity.a50) & (ages + later <= species.max_age)
        alive = beliefs.estimation.fixed["adult_survival"] ** np.maximum(later, 0)
        adult[now], born[now] = chances[now] @ (mature * alive), chances[now] @ (ages + later == 0)
    return adult, born


def adult_females(samples: Samples, beliefs: Scenario, choices: Choices, noise: Floats) -> float:
    """The Poisson estimate: comparisons with a possible mother over pairs with a mother."""
    overall, in_pairs = age_chances(samples, beliefs, choices, noise)
    used = samples.is_first | choices.recaptures
    adult, born = by_cohort(overall[used], samples.year[used], beliefs)
    possible = (adult * (born.sum(axis=0) - born)).sum(axis=1)
    female = samples.female[used]
    comparisons = np.array([possible[female].sum(), possible[~female].sum()])

    found = used[samples.pairs].all(axis=0)
    pairs = samples.pairs[:, found]
    adult, born = by_cohort(in_pairs[:, found], samples.year[pairs], beliefs)
    as_parent, female = (adult * born[::-1]).sum(axis=2), samples.female[pairs]
    by_sex = np.array([(as_parent * female).sum(axis=0), (as_parent * ~female).sum(axis=0)])
    # Either animal may be the parent, so a mixed pair is shared between the sexes by EM.
    adults = np.ones(2)
    for _ in range(10):
        shares = by_sex / adults[:, None]
        adults = comparisons / (shares / shares.sum(axis=0)).sum(axis=1)
    return adults[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, help="by default, as many as the study has")
    plan = load_plan(STUDY, replicates=parser.parse_args().replicates)
    analyses = plan.cases[0].analyses
    curves = [assumed_scenario(scenario) for scenario in analyses.values()]
    errors = np.empty((len(ROWS), len(curves), plan.replicates))
    for replicate in range(plan.replicates):
        seed = plan.replicate_seed(replicate + 1)
        samples = Samples(analyses["right curve"], seed, plan.year)
        rng = np.random.default_rng(substream(np.random.SeedSequence(seed), "remeasured"))
        noise = rng.standard_normal(samples.pairs.shape)
        estimates = [
            [adult_females(samples, c, row, noise) for c in curves] for row in ROWS.values()
        ]
        errors[..., replicate] = 100 * (np.array(estimates) / samples.adult_females - 1)
    cells = [[f"{np.median(e):+.1f} ({median_error(e):.1f})" for e in row] for row in errors]
    print(f"Median bias in adult females, % (Monte Carlo error), {plan.replicates} replicates")
    print(pd.DataFrame([*cells, PUBLISHED], [*ROWS, "published"], list(analyses)).to_string())


if __name__ == "__main__":
    main()
