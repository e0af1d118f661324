"""The estimator with grandparents as a class of their own, on true pairs with drawn patterns."""

from dataclasses import replace

import numpy as np
import pytest

from ckmr_ibm.estimation.data.layers import FSP, GRANDPARENT
from ckmr_ibm.estimation.fit import fit
from ckmr_ibm.estimation.likelihood.assembly import set_up
from ckmr_ibm.estimation.settings.analysis import read_scenario
from ckmr_ibm.planning.true_state import true_state
from kinfinding import InputError
from tests.estimation.support import SHORT_LIFE, row, simulated, small, warned

CONFUSION = {"HSP": 0.15, "GGP": 0.85, "FTP": 0.05}
CHANGES = {
    "fishery.selectivity": {"shape": "table", "values": [1.0] * 15},
    "population.females": 4000,
    "estimation.pairs": "perturbed",
    "estimation.injected": {"false_negative_rate": 0.1, "second_order_kin": True},
    "estimation.account_for": ["false-negatives", "second-order-kin", "mtdna"],
}


@pytest.fixture(scope="module")
def scenario():
    return small("mako-ideal", SHORT_LIFE, CHANGES)


def with_patterns(scenario, seed, stated=CONFUSION):
    """The data with patterns and without, and the true quantities."""
    data, truth, quantities = simulated(scenario, seed)
    kin = data.pairs.merge(truth, "left", ["id_1", "id_2"], suffixes=("_called", ""))["kin"]
    like = np.random.default_rng(seed).random(len(kin)) < kin.map(CONFUSION).to_numpy(float)
    pairs = data.pairs.assign(lod_ggp_hsp=np.where(like, 1.5, -1.5))
    about = {"grandparent_pattern": stated}
    return replace(data, pairs=pairs, kinfinding=data.kinfinding | {"map": about}), data, quantities


def test_each_class_has_the_pairs_that_the_model_expects(scenario):
    excess, truth = [], true_state(scenario).parameters
    for seed in range(8):
        *both, quantities = with_patterns(scenario, seed)
        apart, together = (set_up(read_scenario(scenario), data, []) for data in both)
        values = truth | {"initial_females": row(quantities, "initial_females")["truth"]}
        counts, totals = (
            each.pairs.by_cell(each.state(each.parameters.vector(values)[None]))[0]
            for each in (apart, together)
        )
        assert counts.sum() == pytest.approx(totals.sum(), rel=1e-9)
        assert apart.observed.sum() == together.observed.sum()
        cells, cohort = apart.pairs.cells, apart.pairs.groups.cohort
        far = cohort[cells.second] - cohort[cells.first] >= 8
        second, like = cells.layer < FSP, cells.layer >= GRANDPARENT
        found = apart.pairs.counted
        shares = [
            [each[chosen & like].sum() / each[chosen].sum() for each in (found, counts)]
            for chosen in (second & far, second & ~far)
        ]
        assert shares[0][1] > 0.5 > 0.2 > shares[1][1]
        excess.append(np.diff(shares)[:, 0])
    t = np.mean(excess, axis=0) / np.std(excess, axis=0, ddof=1) * np.sqrt(len(excess))
    assert np.abs(t).max() < 4.5


def test_the_fit_corrects_a_wrong_stated_confusion(scenario):
    data = with_patterns(scenario, 0, CONFUSION | {"HSP": 0.05})[0]
    result = fit(scenario, data)
    found = row(result.estimates, "half_siblings_as_grandparents")
    assert result.converged and found["lower"] > 0.07
    assert abs(found["estimate"] - CONFUSION["HSP"]) < 3.3 * found["se"]
    assert "GGP pattern" in set(result.residuals["kin"])


def test_patterns_and_their_rates_are_needed_together(scenario):
    data, plain, _ = with_patterns(scenario, 0)
    slow = data.kinfinding | {"map": data.kinfinding["map"] | {"slow_half_siblings": 0.4}}
    for halfway in (
        replace(data, pairs=plain.pairs),
        replace(data, kinfinding=plain.kinfinding),
        replace(data, kinfinding=slow),
    ):
        problem = set_up(read_scenario(scenario), halfway, [])
        assert not problem.pairs.seen.found[GRANDPARENT:FSP].any()
        assert (
            problem.pairs.seen.found.sum()
            == set_up(read_scenario(scenario), plain, []).pairs.seen.found.sum()
        )
    assert warned(fit(scenario, replace(data, pairs=plain.pairs)), "no lod_ggp_hsp")
    with pytest.raises(InputError, match="grandparent_pattern"):
        set_up(read_scenario(scenario), with_patterns(scenario, 0, {"HSP": 7, "GGP": 1})[0], [])
