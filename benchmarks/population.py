"""Speed and memory of the population engine, beside a vectorised NumPy simulator.

    python benchmarks/population.py

Each row runs in a fresh process, after a small run that loads the compiled code. An individual-year
is one animal aged 1 or over at one census, burn-in included; pups are not counted. The engine's
time covers sampling, the pedigree and every output table. The baseline does none of those.
"""

from __future__ import annotations

import multiprocessing
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import psutil

from ckmr_ibm.population.pedigree.true_kin import true_pairs
from ckmr_ibm.population.schedule import Schedule
from ckmr_ibm.population.simulation import simulate_population
from ckmr_ibm.scenario.curves import life_history
from ckmr_ibm.scenario.loading import load_scenario
from ckmr_ibm.scenario.schema import Scenario

SEED = np.random.SeedSequence(1)
SMALL = {"population.females": 40_000, "sampling.per_year": 450}
EVERY_OPTION = {
    "reproduction.litter_distribution": "negative-binomial",
    "reproduction.litter_length_exponent": 2.0,
    "reproduction.litter_survival_cv": 0.5,
    "reproduction.female_fecundity_cv": 0.3,
    "reproduction.male_success_cv": 0.5,
    "reproduction.sire_reuse": 0.2,
    "reproduction.senescence": {"onset_age": 28, "rate": 0.1},
    "sampling.littermates": {"probability": 0.2},
    "space": {"regions": ["east", "west"], "movement": 0.1, "philopatry": 0.8},
}


def engine(scenario: Scenario) -> int:
    return simulate_population(scenario, SEED).individual_years


def numpy_baseline(scenario: Scenario) -> int:
    """The usual way: one row an animal, a draw a year for each, and a mask to drop the dead."""
    life, rules, rng = life_history(scenario), scenario.reproduction, np.random.default_rng(SEED)
    schedule = Schedule(scenario, life, SEED)
    survival = np.exp(-life.mortality) * (1 - schedule.equilibrium.harvest_rate * life.selectivity)
    survival[:, -1] = 0.0
    founders = np.rint(schedule.outlook().founders).astype(int)
    sex, age = (np.repeat(i.ravel(), founders.ravel()) for i in np.indices(founders.shape, np.int8))

    def newcomers(first_id: int, size: int) -> list[np.ndarray]:
        ids = np.arange(first_id, first_id + size, dtype=np.int32)
        return [
            ids,
            rng.random(size, np.float32),
            rng.integers(rules.interval, size=size, dtype="i1"),
        ]

    living, next_id = [sex, age, *newcomers(0, len(sex))], len(sex)
    pedigree, individual_years = [], 0
    for year in schedule.years:
        sex, age, ids, rank, phase = living
        individual_years += len(sex)
        mature = rank < life.maturity[sex, age]
        mothers = ids[mature & (sex == 0) & (phase == year % rules.interval)]
        sires = rng.choice(ids[mature & (sex == 1)], (len(mothers), rules.sires_per_litter))
        sizes = rules.litter_size * schedule.recruitment(year, 0.0)[0] + rng.random(len(mothers))
        litter = np.repeat(np.arange(len(mothers)), sizes.astype(int))
        born = len(litter)
        fathers = sires[litter, rng.integers(rules.sires_per_litter, size=born)]
        pedigree.append((mothers[litter], fathers))
        pup_sex = (rng.random(born) >= rules.female_share).astype(np.int8)
        pups = [pup_sex, np.zeros(born, np.int8), *newcomers(next_id, born)]
        next_id += born
        living = [np.concatenate(both) for both in zip(living, pups, strict=True)]
        alive = np.flatnonzero(rng.random(len(living[0])) < survival[living[0], living[1]])
        living = [column[alive] for column in living]
        living[1] += 1
    return individual_years


def peak_megabytes() -> float:
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset / 1e6
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def measure(simulate: Callable[[Scenario], int], name: str, changes: dict) -> tuple[float, ...]:
    simulate(load_scenario(name, {**changes, "population.females": 5000, "sampling.per_year": 10}))
    scenario, idle, start = load_scenario(name, changes), peak_megabytes(), time.process_time()
    individual_years = simulate(scenario)
    return individual_years, time.process_time() - start, peak_megabytes(), peak_megabytes() - idle


def true_kin_seconds(females: int) -> tuple[int, float]:
    changes = {"population.females": females, "sampling.lethal": females > 100_000}
    pedigree = simulate_population(load_scenario("mako", changes), SEED).pedigree
    start = time.process_time()
    return len(true_pairs(pedigree)), time.process_time() - start


def main() -> None:
    cases = {
        "NumPy baseline, mako": (numpy_baseline, "mako", {}),
        "mako": (engine, "mako", {}),
        "mako x 10": (engine, "mako", {"population.females": 8_300_000}),
        "mako-ideal": (engine, "mako-ideal", {}),
        "mako, costly options on": (engine, "mako", EVERY_OPTION),
        "mako, 40,000 females": (engine, "mako", SMALL),
    }
    context, results = multiprocessing.get_context("spawn"), {}
    print(f"{'':26}{'M ind-years':>12}{'CPU s':>8}{'M per s':>9}{'x baseline':>12}{'peak MB':>9}")
    for label, case in cases.items():
        with ProcessPoolExecutor(1, context) as pool:
            results[label] = years, seconds, peak, _ = pool.submit(measure, *case).result()
        baseline = results["NumPy baseline, mako"]
        ratio = years / seconds / (baseline[0] / baseline[1])
        speed = f"{years / 1e6:12.1f}{seconds:8.2f}{years / seconds / 1e6:9.1f}{ratio:12.1f}"
        print(f"{label:26}{speed}{peak:9.0f}", flush=True)

    _, time_ratio, peak_ratio, own_ratio = np.divide(results["mako x 10"], results["mako"])
    print(
        f"\nTen times the animals: {time_ratio:.1f} x the time, {peak_ratio:.1f} x the memory "
        f"({own_ratio:.1f} x without Python's own)."
    )
    for females in (830_000, 50_000):
        pairs, seconds = true_kin_seconds(females)
        print(f"True kin, 10,000 samples, {females:,} females: {pairs:,} pairs in {seconds:.3f} s.")


if __name__ == "__main__":
    main()
