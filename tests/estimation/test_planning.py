"""Design, sample size, the aggregate operating model, projections and their reports."""

from dataclasses import replace

import numpy as np
import pytest

from ckmr_ibm.estimation.fit import fit
from ckmr_ibm.planning.aggregate import simulate_aggregate
from ckmr_ibm.planning.precision import design
from ckmr_ibm.planning.sample_size import sample_size
from ckmr_ibm.planning.true_state import true_state
from ckmr_ibm.report.design import design_sections
from ckmr_ibm.report.fit import fit_sections
from ckmr_ibm.scenario.loading import load_scenario
from kinfinding.support.errors import InputError
from kinfinding.support.page import write_page
from tests.estimation.support import ADULTS_ONLY, ideal, row, simulated, small, warned

AGGREGATE = {"population.model": "aggregate"}
SEED = np.random.SeedSequence(1)


def test_sample_size():
    assert round(sample_size(adults=100_000, pairs=50, mortality=0.26, gap=4)) == 2660
    with pytest.raises(InputError, match="--adults"):
        sample_size(adults=-1, pairs=50, mortality=0.26, gap=4)


def test_design_knows_the_spread_of_aggregate_estimates():
    scenario = small("mako-ideal", AGGREGATE, ADULTS_ONLY, {"estimation.kin": ["HSP"]})
    runs = [simulate_aggregate(scenario, seed) for seed in SEED.spawn(100)]
    errors = [
        np.log(row(fit(scenario, run.data).estimates, "adults", 2028)["estimate"])
        - np.log(row(run.quantities, "adults", 2028)["truth"])
        for run in runs
    ]
    planned = row(design(scenario, sample_sizes=[320]).tables["precision"], "adults", 2028)
    assert planned["cv"] == pytest.approx(np.std(errors), rel=3 / 200**0.5)
    assert np.mean(errors) == pytest.approx(np.log1p(planned["bias"]), abs=0.3 * np.std(errors))


def test_the_target_is_met_by_the_fewest_samples():
    target = design(small(), target_cv=0.08).tables["target"].iloc[0]
    needed = int(target["samples_per_year"])
    at_that_size = small("mako-ideal", {"sampling.per_year": needed})
    table = design(at_that_size, sample_sizes=[needed - 1, needed]).tables["design"]
    fewer, enough = table[f"cv_adults_{target['year']}"]
    assert fewer > 0.08 >= enough


def test_design_warns_of_a_wrong_model_and_a_small_catch():
    result = design(small("mako", {"estimation.account_for": []}), sample_sizes=[5000])
    assert warned(result, "expect a bias") and warned(result, "there to be sampled")


def test_design_expects_the_simulated_pairs():
    expected = design(small(), sample_sizes=[320]).tables["expected_pairs"].iloc[0]
    found = ideal()[1]["kin"].value_counts()
    for kin in ("POP", "FSP", "HSP", "HTP", "FCP", "HCP"):
        # Pairs come in families, which about doubles their standard deviation.
        assert abs(found[kin] - expected[kin]) < 3 * 2 * expected[kin] ** 0.5


@pytest.mark.parametrize(
    "changes",
    [
        {"reproduction.litter_survival": 0.6, "reproduction.sire_skew": 0.5},
        {"reproduction.litter_distribution": "negative-binomial", "fishery.harvest_rate": 0.01},
        {"population.density_dependence": {"model": "beverton-holt", "capacity": 50_000}},
    ],
)
def test_the_operating_model_starts_where_the_simulator_does(changes):
    scenario = small("mako", changes, {"sampling.per_year": 10})
    realised, parameters = simulated(scenario)[2], true_state(scenario).parameters
    for name, tolerance in {"initial_harvest_rate": 1e-6, "nu": 0.03, "theta": 0.02}.items():
        assert parameters[name] == pytest.approx(row(realised, name)["truth"], rel=tolerance)


def test_the_aggregate_model_refuses_what_it_lacks():
    with pytest.raises(InputError, match=r"sampling\.ageing"):
        simulate_aggregate(load_scenario("mako", {"sampling.ageing": "length"}), SEED)


def test_a_fit_that_starts_from_an_earlier_one_gets_there_sooner():
    data = ideal()[0]
    early = data.samples.query("sample_year < 2030")
    pairs = data.pairs[data.pairs[["id_1", "id_2"]].isin(set(early["id"])).all(axis=1)]
    earlier = fit(small(), replace(data, samples=early, pairs=pairs)).model
    cold, warm = fit(small(), data), fit(small(), data, start=earlier)
    wanted = row(cold.estimates, "adults", 2025)
    assert row(warm.estimates, "adults", 2025)["estimate"] == pytest.approx(
        wanted["estimate"], abs=0.02 * wanted["se"]
    )
    assert warm.model.quantities()["adults"][0, 5] == pytest.approx(
        row(warm.estimates, "adults", 2025)["estimate"]
    )
    assert fit(small(), data, start=cold.model).summary["steps"] <= 2 < cold.summary["steps"]


def test_reports_draw_the_tables(tmp_path):
    data, _, truth = ideal()
    result = fit(small("mako-ideal", ADULTS_ONLY), data, profile=["trend"])
    estimates = result.estimates.merge(truth, how="left")
    sections = fit_sections(
        {"estimates": estimates, "residuals": result.residuals, "profiles": result.profiles}
    )
    estimate, true = sections[0].figure.axes[0].lines
    adults = estimates[estimates["quantity"] == "adults"]
    np.testing.assert_array_equal(estimate.get_ydata(), adults["estimate"])
    np.testing.assert_array_equal(true.get_ydata(), adults["truth"])
    sections += design_sections(design(small(), target_cv=0.1).tables)
    write_page(tmp_path / "report.html", "Fit", sections)
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count("<img") == 6


def test_a_design_scaled_to_twice_the_samples_expects_the_pairs_of_one_made_for_them():
    scaled, direct = (
        design(small("mako-ideal", {"sampling.per_year": n}), sample_sizes=[640]).tables["design"]
        for n in (320, 640)
    )
    for column in ("HSP", "POP", "FSP", "pairs_fitted"):
        assert scaled[column].item() == pytest.approx(direct[column].item(), rel=0.005)
