"""CPU seconds of a warm fit to full-scale mako, beside a general-purpose optimiser.

The baseline is SciPy's L-BFGS-B with numerical gradients. It gets the same likelihood, the same
start and the fitted recruitment sd, and computes no standard errors.
"""

from __future__ import annotations

import tracemalloc
from collections.abc import Callable
from functools import partial
from time import process_time

import numpy as np
from scipy.optimize import Bounds, minimize
from threadpoolctl import threadpool_limits

import ckmr_ibm
from ckmr_ibm.estimation.fit import fit
from ckmr_ibm.estimation.inference.optimiser import maximise
from ckmr_ibm.estimation.inference.starting_values import starting_vector
from ckmr_ibm.estimation.likelihood.assembly import set_up
from ckmr_ibm.estimation.settings.analysis import read_scenario
from ckmr_ibm.estimation.settings.given_data import FitData
from ckmr_ibm.planning.precision import design
from ckmr_ibm.replicate.pipeline import Replicate
from ckmr_ibm.scenario.loading import load_scenario
from ckmr_ibm.scenario.schema import Scenario

# Injected errors switch on the same terms as detected pairs, and need no genotypes.
ERRORS = {
    "estimation.pairs": "perturbed",
    "estimation.injected": {
        "false_negative_rate": 0.1,
        "third_order_rate": 0.01,
        "unrelated_rate": 1e-8,
        "second_order_kin": True,
    },
}
ADULTS_ONLY = {"estimation.model": "adults-only", "estimation.by_sex": True}
UNCERTAIN = {"estimation.biology": "uncertain"}
WITH_GROWTH = {"sampling.ageing": "length", "sampling.aged_animals": 150}
RECORDS = {
    "estimation.use_index": True,
    "monitoring": {"index_first_year": 1986, "lengths_first_year": 1993, "lengths_per_year": 200},
}
CASES = {
    "the paper's model": ("mako-ideal", {}, True),
    "every correction": ("mako", ERRORS, True),
    "every correction, ages from length": ("mako", ERRORS | {"sampling.ageing": "length"}, False),
    "adults only, by sex": ("mako", ERRORS | ADULTS_ONLY, False),
    "uncertain biology": ("mako", ERRORS | UNCERTAIN, False),
    "uncertain biology and growth": ("mako", ERRORS | UNCERTAIN | WITH_GROWTH, False),
}


def seconds(work: Callable[[], object], repeats: int = 5) -> float:
    times = []
    for _ in range(repeats):
        started = process_time()
        work()
        times.append(process_time() - started)
    return float(np.median(times))


def baseline(scenario: Scenario, data: FitData) -> float:
    model = set_up(read_scenario(scenario), data, [])
    start, parameters = starting_vector(model), model.parameters
    shrunk = maximise(model, start).shrinkage

    def loss(vector: np.ndarray) -> float:
        return min(model.loss(vector) + shrunk.loss(vector), 1e12)

    bounds = Bounds(parameters.lower, parameters.upper)
    with np.errstate(all="ignore"):
        return seconds(partial(minimize, loss, start, method="L-BFGS-B", bounds=bounds), 1)


def main() -> None:
    print(f"{'CPU seconds':36}{'fit':>7}{'design':>8}{'baseline':>10}{'ratio':>7}")
    replicate = Replicate(1)
    for label, (name, changes, compared) in CASES.items():
        scenario = load_scenario(name, changes)
        data = replicate.fit_data(scenario)
        fitting, planning = (
            seconds(partial(fit, scenario, data)),
            seconds(partial(design, scenario)),
        )
        line = f"{label:36}{fitting:7.3f}{planning:8.3f}"
        if compared:
            general = baseline(scenario, data)
            line += f"{general:10.1f}{general / fitting:7.0f}"
        print(line, flush=True)


def assessment() -> None:
    """From 1950, with 12 fleets, 6 indices, lengths, and selectivity estimated."""
    scenario = load_scenario("mako-atlantic", RECORDS | ERRORS)
    data = Replicate(1).fit_data(scenario)
    no_kin = load_scenario(scenario, {"estimation.kin": []})
    for label, each in (("Atlantic mako, no kin", no_kin), ("Atlantic mako, with kin", scenario)):
        tracemalloc.start()
        fit(each, data)
        peak = tracemalloc.get_traced_memory()[1] / 2**20
        tracemalloc.stop()
        print(
            f"{label:36}{seconds(partial(fit, each, data), 3):7.3f}   arrays peak at {peak:.0f} MB"
        )


def advice() -> None:
    """Twenty catches over 50 years, and the search for the largest, beside the fit itself."""
    stock = ckmr_ibm.simulate("mako-indian")
    tables = {"samples": stock.samples, "pairs": stock.true_pairs, "catches": stock.catches}
    fitting = partial(ckmr_ibm.fit, "mako-indian", changes={"estimation.pairs": "true"}, **tables)
    until = stock.scenario.population.last_year + 50
    advising = partial(ckmr_ibm.advise, fitting(), catches=range(0, 4000, 200), until=until)
    print(
        f"{'Advice for mako-indian':36}{seconds(advising, 3):7.3f}   fit {seconds(fitting, 3):.3f}"
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
        assessment()
        advice()
