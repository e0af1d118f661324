"""`simulate`, and the files of a simulated folder."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from ckmr_ibm.commands.results import write_tables, written_to
from ckmr_ibm.commands.simulation_results import SimulationResults, origin_fields
from ckmr_ibm.population.pedigree.table import pedigree_table
from ckmr_ibm.replicate.population_stages import PopulationStages
from ckmr_ibm.replicate.stages import ESTIMATE, GENOTYPES, StageProgress, settings_key, silent
from ckmr_ibm.scenario.loading import ScenarioSource, load_scenario, scenario_text
from ckmr_ibm.scenario.schema import Scenario
from ckmr_ibm.store.named_files import file_fingerprints, input_files
from ckmr_ibm.store.publishing import output_folder
from kinfinding.support.atomic import write_text

SIMULATION_FILES = (
    "scenario.toml",
    "samples.csv",
    "catches.csv",
    "catch_at_age.csv",
    "index.csv",
    "truth/population.csv",
    "truth/pedigree.csv",
    "truth/pairs.csv",
    "truth/samples.csv",
    "truth/quantities.csv",
)


def simulate(
    scenario: ScenarioSource,
    *,
    out: str | Path | None = None,
    changes: Mapping[str, Any] | None = None,
    seed: int = 1,
    force: bool = False,
    progress: StageProgress = silent,
) -> SimulationResults:
    """Simulate a population animal by animal, and take samples from it.

    See docs/methods/population.md.

    Parameters
    ----------
    scenario
        A TOML file, a shipped name such as `"mako"`, a dict with the tables of such a file, or a
        `Scenario`.
    out
        The folder for the tables. Without it, no file is written.
    changes
        New values for scenario keys, as in `{"sampling.per_year": 500}`.
    seed
        The seed of the random numbers. The same seed gives the same results.
    force
        Replace other results of ckmr in `out`. Your own files are never replaced.
    progress
        A function that is called with the name of a stage and the share of it that is done.

    Returns
    -------
    SimulationResults
        `samples`, `catches`, `catch_at_age` and `index` are what an analyst would have. `pedigree`,
        `true_pairs`, `true_population` and `true_quantities` are the truth.

    Example
    -------
    >>> small = {"population.females": 500, "sampling.per_year": 30}
    >>> stock = ckmr_ibm.simulate("coastal", changes=small)
    >>> len(stock.samples)  # Five years of sampling.
    150
    """
    scenario = load_scenario(scenario, changes)
    replicate = PopulationStages(seed, progress=progress)
    if out is None:
        return _results(replicate, scenario)
    facts: dict[str, Any] = {"seconds": replicate.seconds}
    identity = simulation_identity(scenario, seed)
    moved: list[str] = []
    with output_folder(
        out,
        "simulate",
        identity,
        files=simulation_files(scenario),
        force=force,
        inputs=input_files(scenario),
        facts=facts,
        warnings=moved,
    ) as staging:
        results = _results(replicate, scenario)
        write_text(staging / "scenario.toml", scenario_text(scenario))
        write_tables(results.tables, staging)
        facts["individual_years"] = replicate.population(scenario).individual_years
    return written_to(results, out, moved)


def _results(replicate: PopulationStages, scenario: Scenario) -> SimulationResults:
    tables = simulation_tables(replicate, scenario)
    note = (
        f"Took {len(tables['samples']):,} samples, with {len(tables['truth/pairs']):,} kin pairs."
    )
    return SimulationResults(
        tables,
        replicate.population(scenario).warnings,
        (note,),
        scenario=scenario,
        **origin_fields(scenario.genetics, replicate.seed),
    )


def simulation_identity(scenario: Scenario, seed: int) -> dict[str, Any]:
    return {"scenario": settings_key(ESTIMATE, scenario), "seed": int(seed)}


def genotype_identity(scenario: Scenario, seed: int) -> dict[str, Any]:
    files = file_fingerprints(scenario, "genetics")
    return {"scenario": settings_key(GENOTYPES, scenario), "seed": int(seed), **files}


def simulation_files(scenario: Scenario) -> tuple[str, ...]:
    fleet = ["logbook.csv", "landings.csv"] * (scenario.logbook is not None)
    return (*SIMULATION_FILES, *["aged_animals.csv"] * (scenario.sampling.aged_animals > 0), *fleet)


def simulation_tables(replicate: PopulationStages, scenario: Scenario) -> dict[str, pd.DataFrame]:
    population = replicate.population(scenario)
    return {
        "samples": replicate.samples(scenario),
        "catches": population.catches,
        "catch_at_age": population.catch_at_age,
        "index": population.index,
        **({"aged_animals": population.aged_animals} if len(population.aged_animals) else {}),
        **population.fleet_records,
        "truth/population": population.numbers,
        "truth/pedigree": pedigree_table(population.pedigree),
        "truth/pairs": replicate.true_pairs(scenario),
        "truth/samples": population.true_samples,
        "truth/quantities": replicate.quantities(scenario),
    }
