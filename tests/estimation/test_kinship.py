"""The vectorised dynamics and kin probabilities, against the equations written out plainly."""

from functools import cache
from itertools import product

import numpy as np
import pytest

from ckmr_ibm.estimation.kinship.kin_probabilities import MATERNAL_LINE
from ckmr_ibm.planning.expected_study import expected_study
from ckmr_ibm.scenario.curves import life_history
from tests.estimation.support import ERRORS, small

SHORT_LIVED = ERRORS | {
    "species.max_age": 7,
    "species.female_maturity": {"a50": 3.0, "a95": 5.0},
    "species.male_maturity": {"a50": 2.0, "a95": 3.0},
    "fishery.selectivity": {"shape": "dome", "peak_age": 3.0, "width": 3.0},
    "fishery.harvest_rate": 0.2,
    "fishery.catch_tonnes": [100, 300, 50],
    "reproduction.litter_size": 4,
    "sampling.years": [2022, 2025],
}


class Plain:
    """Scalar recursions by sex, age and year."""

    def __init__(self, scenario, deviations):
        self.life, self.lethal = life_history(scenario), scenario.sampling.lethal
        self.deviation = dict(zip(range(2013, 2040), deviations, strict=False))
        self.phi = np.array([self.life.pups_per_female, self.life.maturity[1]])
        self.natural, self.ages = np.exp(-self.life.mortality), range(8)
        self.numbers, self.rate = cache(self.numbers), cache(self.rate)
        self.output, self.half = cache(self.output), cache(self.half)
        leslie = np.diag(self.natural[0, :-1] * (1 - 0.2 * self.life.selectivity[0, :-1]), -1)
        leslie[0] = 0.5 * self.phi[0] @ leslie
        self.growth = np.linalg.eigvals(leslie).real.max()
        self.scale = 1.0
        self.scale = 20_000 / sum(
            self.recruits(2020 - a) * self.alive(0, 0, 2020 - a, a) / 2 for a in range(1, 8)
        )

    def recruits(self, year):
        mean = self.output(0, year) if year >= 2020 else self.scale * self.growth ** (year - 2020)
        return mean * np.exp(self.deviation.get(year, 0.0))

    def rate(self, year):
        if year < 2020:
            return 0.2
        each = self.natural * self.life.selectivity * self.life.weight / 1000
        biomass = sum(self.numbers(s, a, year) * each[s, a] for s, a in product((0, 1), self.ages))
        return [100, 300, 50][min(year - 2020, 2)] / biomass

    def alive(self, s, age, year, years):
        if age + years > 7:
            return 0.0
        fished = [1 - self.rate(year + k) * self.life.selectivity[s, age + k] for k in range(years)]
        return np.prod(fished) * np.prod(self.natural[s, age : age + years])

    def numbers(self, s, age, year):
        return self.recruits(year - age) / 2 * self.alive(s, 0, year - age, age)

    def output(self, s, year):
        return sum(self.numbers(s, a, year) * self.phi[s, a] for a in self.ages[1:])

    def w(self, s, age, year):
        return self.numbers(s, age, year) * self.phi[s, age] / self.output(s, year)

    def litters(self, year):
        return self.output(0, year) / 4

    def full(self, b1, b2):
        return (b1 == b2) * 1.5 * (1 - 0.6) / self.litters(b1)

    def half(self, b1, b2, sexes):
        b1, gap, total = min(b1, b2), abs(b1 - b2), 0.0
        if not gap:
            return sum((1.5 * 0.6 / self.litters(b1), 2.0 / self.output(1, b1))[s] for s in sexes)
        for s, a in product(sexes, range(1, 8 - gap)):
            again = (4 * (gap % 2 == 0), 1)[s] / self.output(s, b1 + gap)
            total += self.w(s, a, b1) * self.alive(s, a, b1, gap) * again
        return total

    def parent(self, s, age, year, born):
        then = age + born - year
        if not 0 <= then <= 7 or (born > year and self.lethal):
            return 0.0
        return (
            self.phi[s, then] * self.alive(s, age, year, max(born - year, 0)) / self.output(s, born)
        )

    def further(self, kin, sexes):
        """Kin of the second animal's parent."""
        pairs = list(product(sexes, self.ages[1:]))
        return lambda first, b: sum(self.w(s, a, b) * kin(first, b - a) for s, a in pairs)


@pytest.mark.parametrize("lethal", [True, False])
@pytest.mark.parametrize("sexes", [(0, 1), (0,)])
def test_probabilities_match_the_plain_equations(lethal, sexes):
    scenario = small("mako", SHORT_LIVED, {"sampling.lethal": lethal})
    study = expected_study(scenario, [])
    model, groups = study.true_model, study.true_model.pairs.groups
    vector = model.parameters.vector(study.truth.parameters | {"nu": 1.5, "theta": 0.6, "gamma": 2})
    deviations = np.random.default_rng(0).normal(0, 0.3, model.parameters.num_deviations)
    vector[model.parameters.random] = deviations
    plain = Plain(scenario, deviations)

    def half(b1, b2):
        return plain.half(b1, b2, sexes)

    def parent(group, born):
        return sum(
            groups.members[group, s, t, a] * plain.parent(s, a, groups.sample_years[t], born)
            for s, t, a in np.argwhere(groups.members[group])
            if s in sexes
        )

    def both_ways(kin, first):
        return lambda i, j: kin(first[i], cohort[j]) + kin(first[j], cohort[i])

    def cousins(kin):
        aunt = plain.further(kin, sexes)
        return lambda i, j: plain.further(lambda b, c: aunt(c, b), sexes)(cohort[i], cohort[j])

    cohort, own = groups.cohort.tolist(), range(len(groups.cohort))
    grandparent = plain.further(parent, sexes)
    equations = {
        "HSP": lambda i, j: half(cohort[i], cohort[j]),
        "FSP": lambda i, j: plain.full(cohort[i], cohort[j]),
        "POP": both_ways(parent, own),
        "GGP": both_ways(grandparent, own),
        "GGGP": both_ways(plain.further(grandparent, sexes), own),
        "FTP": both_ways(plain.further(plain.full, sexes), cohort),
        "HTP": both_ways(plain.further(half, sexes), cohort),
        "FCP": cousins(plain.full),
        "HCP": cousins(half),
    }
    line = () if len(sexes) == 2 else (MATERNAL_LINE,)
    fast = model.pairs.true_kin(model.state(vector[None]), list(equations), *line)
    cells = [(0, 0), (0, 9), (2, 4), (3, 8), (5, 9), (6, 6), (7, 8), (8, 9)]
    for (kin, equation), matrix in zip(equations.items(), fast, strict=True):
        wanted = [equation(i, j) for i, j in cells]
        assert max(wanted) > 0
        assert [matrix[cell] for cell in cells] == pytest.approx(wanted, rel=1e-8, abs=1e-30), kin
