"""Expected counts, intervals and the design, against the individual-based simulator."""

from dataclasses import replace
from typing import get_args

import numpy as np
import pytest
from scipy.stats import binom

from ckmr_ibm.estimation.data.layers import LAYERS
from ckmr_ibm.estimation.fit import fit
from ckmr_ibm.estimation.likelihood.assembly import set_up
from ckmr_ibm.estimation.settings.analysis import read_scenario
from ckmr_ibm.planning.precision import design
from ckmr_ibm.planning.true_state import true_state
from ckmr_ibm.scenario.estimation import Correction
from ckmr_ibm.scenario.loading import load_scenario
from tests.estimation.support import ERRORS, SHORT_LIFE, TWO_REGIONS, row, simulated, small

STEADY = {"reproduction.recruitment_sd": 0.0, "sampling.per_year": 400}
KEPT = {
    "sampling.lethal": False,
    "sampling.selectivity": {"shape": "table", "values": [1.0, 1.0, 1.0, 1.0, 0.0]},
    "reproduction.sires_per_litter": 1,
    "estimation.kin": ["HSP"],
    "estimation.account_for": list(get_args(Correction)),
}
WITH_PARENTS = {
    "sampling.lethal": True,
    "sampling.selectivity": {"shape": "table", "values": [0.5, 1.0]},
    "fishery.selectivity": {"shape": "table", "values": [0.5, 1.0]},
    "fishery.harvest_rate": "stable",
    "estimation.kin": ["HSP", "POP"],
}
BREEDING = {
    "stored sperm": {"reproduction.sire_reuse": 0.6, "reproduction.annual_breeder_share": 0.2},
    "faithful mates": {
        "reproduction.mate_fidelity": 0.8,
        "reproduction.cycle": "random",
        "reproduction.sires_per_litter": 2,
    },
    "few, large breeders": {
        "reproduction.male_breeder_share": 0.5,
        "reproduction.male_length_exponent": 4.0,
        "reproduction.litter_length_exponent": 2.0,
        "species.mortality_length_exponent": 0.3,
        "species.male_mortality_ratio": 1.3,
    },
    "a slipping cycle, and via": {
        "reproduction.delay_probability": 0.3,
        "estimation.injected": {"via": True},
    },
    "fecundity tables": {
        "reproduction.female_fecundity": {"ages": [5.0, 9.0, 12.0], "values": [3.0, 10.0, 8.0]},
        "reproduction.male_fecundity": {"lengths": [110.0, 170.0], "values": [0.0, 1.0]},
        "reproduction.litter_size": 18,
    },
    "eggs": WITH_PARENTS | {"reproduction.may_die_before_birth": ["mother", "father"]},
    "a long pregnancy": WITH_PARENTS | {"reproduction.may_die_before_birth": ["father"]},
    "age classes": WITH_PARENTS
    | {"sampling.age_classes": [0, 1, 2, 4, 7], "sampling.lethal": False},
    "stages": WITH_PARENTS | {"sampling.ageing": "stage", "sampling.lethal": False},
    "no ages": WITH_PARENTS | {"sampling.ageing": "none"},
    "biased readings": {
        "sampling.ageing": "misread",
        "sampling.age_sd": [0.3, 1.0],
        "sampling.age_sd_scale": 1.5,
        "sampling.age_bias": -0.2,
        "sampling.age_offset": 0.8,
    },
}
CASES = {
    "paper": ("mako-ideal", {"sampling.lethal": False, "sampling.per_year": 600}),
    "every correction": ("mako", ERRORS | {"reproduction.litter_survival": 0.5}),
    "lengths": ("mako", ERRORS | {"sampling.ageing": "length"}),
    "regions": ("mako", ERRORS | TWO_REGIONS | {"sampling.per_year": 300}),
    **{name: ("mako", SHORT_LIFE | ERRORS | KEPT | case) for name, case in BREEDING.items()},
}


@pytest.mark.parametrize("case", CASES)
def test_expected_counts_match_the_simulated_means(case):
    scenario, replicates = small(CASES[case][0], STEADY, CASES[case][1]), 16
    truth, counts = (
        true_state(load_scenario(scenario, {"sampling.ageing": "exact"})).parameters
        | {"movement": 0.1},
        [],
    )
    for seed in range(replicates):
        data, _, quantities = simulated(scenario, seed)
        model = set_up(read_scenario(scenario), replace(data, catches=None), [])
        cells = model.pairs.cells
        realised = ("initial_females", *(("nu", "theta", "gamma") if case in BREEDING else ()))
        truth |= {name: row(quantities, name)["truth"] for name in realised}
        expected = model.pairs.by_cell(model.state(model.parameters.vector(truth)[None]))[0]
        cohort, region = model.pairs.groups.cohort, model.pairs.groups.region
        gap = cohort[cells.second] - cohort[cells.first]
        span = np.select([gap == 0, gap > 6], [0, 1], 2 + gap % 2)
        kind = (cells.layer * 4 + span) * 2 + (region[cells.first] == region[cells.second])
        counts.append(
            [np.bincount(kind, c, 8 * len(LAYERS)) for c in (model.pairs.counted, expected)]
        )
    found, expected = np.array(counts).swapaxes(0, 1)
    common = expected.mean(axis=0) > 5
    assert common.sum() >= 3
    excess = np.column_stack([(found - expected)[:, common], (found - expected).sum(axis=1)])
    assert np.abs(excess.mean(axis=0) / excess.std(axis=0, ddof=1)).max() * replicates**0.5 < 4


@pytest.mark.slow
@pytest.mark.parametrize(("name", "changes"), [("mako-ideal", {}), ("mako", ERRORS)])
def test_intervals_cover_and_the_design_knows_the_spread(name, changes):
    scenario, replicates = small(name, changes), 250
    errors, covered = [], 0
    for seed in range(replicates):
        data, _, quantities = simulated(scenario, seed)
        found = row(fit(scenario, data).estimates, "adults", 2022)
        truth = row(quantities, "adults", 2022)["truth"]
        errors.append(np.log(found["estimate"] / truth))
        covered += found["lower"] <= truth <= found["upper"]
    low, high = binom.interval(0.999, replicates, 0.95)
    assert low <= covered <= high
    assert abs(np.mean(errors)) < 0.01 + 3 * np.std(errors) / replicates**0.5
    planned = design(scenario, sample_sizes=[320]).tables["precision"]
    assert row(planned, "adults", 2022)["cv"] == pytest.approx(np.std(errors), rel=0.15)
