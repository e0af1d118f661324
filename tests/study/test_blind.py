"""A blind trial draws each replicate's truth, and the analyst keeps the scenario's values."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ckmr_ibm.estimation.fit import fit
from ckmr_ibm.estimation.parameters.priors import BoundedPrior
from ckmr_ibm.planning.blind import true_biology
from ckmr_ibm.replicate.pipeline import Replicate
from ckmr_ibm.scenario.loading import load_scenario
from kinfinding.support.errors import InputError
from tests.estimation.support import SHORT_LIFE, small


def truths(changes, replicates):
    scenario = load_scenario("mako", changes)
    return [Replicate(seed).true_scenario(scenario) for seed in range(replicates)]


def test_stated_distributions_are_followed():
    draws = {
        "blind.draws.species.female_maturity.a50": {"mean": 14.0, "sd": 1.0},
        "blind.draws.species.pup_survival": {"low": 0.5, "high": 0.9},
        "blind.draws.reproduction.interval": {"values": [2, 3]},
    }
    drawn = truths(draws, 150)
    ogives = [scenario.species.female_maturity for scenario in drawn]
    assert stats.kstest([ogive.a50 for ogive in ogives], "norm", (14, 1)).pvalue > 1e-3
    assert [ogive.a95 - ogive.a50 for ogive in ogives] == pytest.approx([4] * 150)
    assert (
        stats.kstest([s.species.pup_survival for s in drawn], "uniform", (0.5, 0.4)).pvalue > 1e-3
    )
    assert {scenario.reproduction.interval for scenario in drawn} == {2, 3}
    assert {scenario.reproduction.litter_size for scenario in drawn} == {12}


def test_the_default_priors_are_those_of_the_fit():
    changes = {"blind.priors": True, "estimation.biology": "uncertain", "estimation.pairs": "true"}
    scenario = small("mako", SHORT_LIFE, changes, {"sampling.per_year": 100})
    drawn = pd.concat(true_biology(Replicate(seed).true_scenario(scenario)) for seed in range(100))
    priors = Replicate(1).fit(scenario).summary["normal_scores"]
    assert len(priors) > 20
    for name, prior in priors.items():
        scores = BoundedPrior(**prior).score(
            drawn.loc[drawn["quantity"] == name, "truth"].to_numpy()
        )
        assert stats.kstest(scores, "norm").pvalue > 1e-3 / len(priors), name


def test_the_stock_has_the_drawn_values_and_the_fit_does_not_see_them():
    draws = {"blind.draws.reproduction.male_success_cv": {"low": 1.4, "high": 1.6}}
    seeing = small("mako", SHORT_LIFE, {"estimation.pairs": "true"})
    scenario, replicate = load_scenario(seeing, draws), Replicate(1)
    truth = replicate.truth(scenario).set_index("quantity")["truth"]
    assert truth["gamma"] == pytest.approx(1 + truth["reproduction.male_success_cv"] ** 2, rel=0.2)
    plain = fit(seeing, replicate.fit_data(scenario))
    assert np.allclose(replicate.fit(scenario).estimates["estimate"], plain.estimates["estimate"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"blind.draws.species.pup_survival": {"mean": 0.5}}, "not a distribution"),
        ({"blind.draws.species.pup_survival": {"low": 1.1, "high": 2.0}}, "cannot be used"),
        ({"blind.draws.species.pup_survivl": {"low": 0.1, "high": 0.2}}, "Did you mean"),
        ({"blind.draws.genetics.loci": {"values": [10]}}, "only keys of species"),
    ],
)
def test_a_bad_draw_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        truths(changes, 1)
