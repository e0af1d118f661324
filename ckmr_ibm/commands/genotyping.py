"""`genotype`: genotypes for one of our simulations, or for another simulator's pedigree."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from ckmr_ibm.commands.genotyping_inputs import (
    SETTINGS_FILE,
    Animals,
    from_folder,
    from_pedigree,
    from_simulation,
)
from ckmr_ibm.commands.publisher import (
    Compressed,
    Files,
    Output,
    Step,
    csv_files,
    publish,
    scenario_file,
)
from ckmr_ibm.commands.simulation_results import GenotypeResults, SimulationResults, origin_fields
from ckmr_ibm.commands.sources import TableSource, is_path
from ckmr_ibm.commands.trees import Labels, labelled_trees
from ckmr_ibm.genetics.genotyping import SimulatedGenotypes, simulate_genotypes
from ckmr_ibm.replicate.stages import GENOTYPES, StageProgress, silent, stream
from ckmr_ibm.scenario.genetics import Genetics
from ckmr_ibm.scenario.loading import ScenarioSource
from ckmr_ibm.store.folder import Folder
from kinfinding.formats.genotypes.plink import write_bed
from kinfinding.formats.genotypes.vcf_writer import write_vcf
from kinfinding.support.errors import InputError

TREES = "truth/trees"
GENOTYPE_FILE = "genotypes.vcf.gz"


def genotype(
    folder: str | Path | SimulationResults | None = None,
    *,
    out: str | Path | None = None,
    pedigree: TableSource | None = None,
    samples: TableSource | None = None,
    scenario: ScenarioSource | None = None,
    changes: Mapping[str, Any] | None = None,
    columns: Mapping[str, str] | None = None,
    seed: int | None = None,
    threads: int | None = None,
    force: bool = False,
    progress: StageProgress = silent,
) -> GenotypeResults:
    """Simulate the genotypes of the samples, by carrying SNPs down their pedigree.

    Give `folder` alone, or `pedigree` and `samples` together. See docs/methods/genetics.md.

    Parameters
    ----------
    folder
        The result of `simulate`, or the folder that it wrote. A folder gets the genotypes added.
    out
        The folder for the genotypes. Without it, no file is written unless `folder` is a folder.
    pedigree
        A table or file with `id, mother, father`, such as one from another simulator.
    samples
        The sampled animals of that pedigree: a table or file with `id`, and any field records.
    scenario
        With `pedigree`: a scenario, or a file that has only a `[genetics]` table.
    changes
        New values for keys of `[genetics]`, as in `{"genetics.loci": 2000}`.
    columns
        Your heading for each of our column names, as in `{"id": "FishNumber"}`.
    seed
        The seed of the random numbers. By default it is the simulation's.
    threads
        How many threads to use. By default, one for each core. The results do not depend on it.
    force
        Replace other results of ckmr in `out`. Your own files are never replaced.
    progress
        A function that is called with the name of a stage and the share of it that is done.

    Returns
    -------
    GenotypeResults
        `genotypes` holds the calls, with the errors of the assay. Give the whole result to
        `find_kin`.

    Example
    -------
    >>> small = {"population.females": 500, "sampling.per_year": 30}
    >>> stock = ckmr_ibm.simulate("coastal", changes=small)
    >>> quick = {"genetics.engine": "gene-drop", "genetics.loci": 200}
    >>> ckmr_ibm.genotype(stock, changes=quick).genotypes.calls.shape
    (150, 200)
    """
    if folder is None and pedigree is not None and samples is not None:
        animals = from_pedigree(pedigree, samples, scenario, changes, columns, seed)
    elif folder is None or any(x is not None for x in (pedigree, samples, scenario)) or columns:
        raise InputError(
            "genotype: give a simulated folder alone, or --pedigree and --samples together. "
            "--scenario and --column go with those two."
        )
    elif isinstance(folder, SimulationResults):
        animals = from_simulation(folder, changes, seed)
    elif is_path(folder):
        animals, out = from_folder(Path(folder), changes, seed), out or folder
    else:
        raise InputError("genotype: give a simulated folder, or the whole result of simulate.")

    def plan(output: Folder) -> list[Step]:
        # Beside their own simulation the genotypes need no other file.
        alone = not animals.are_in(output.path, output.record)
        beside = (*csv_files(animals.tables), SETTINGS_FILE) * alone
        amends = ["scenario.toml"] if changes and not alone else []
        files = (*genotype_file_names(animals.genetics), *beside)
        return [Step("genotype", animals.identity, files, amends)]

    def build(staging: Mapping[str, Path]) -> Output[GenotypeResults]:
        simulated = _simulate(animals, trees_folder(staging), threads, progress)
        files = partial(_files, animals, simulated, threads)
        return Output(_results(animals, simulated), files, threads=threads)

    return publish(out, plan, build, force=force, inputs=animals.inputs)


def _files(
    animals: Animals, simulated: SimulatedGenotypes, threads: int | None, step: Step
) -> Files:
    files = genotype_files(animals.genetics, simulated, animals.tables, animals.seed, threads)
    if SETTINGS_FILE in step.files:
        settings = {"genetics": animals.genetics.model_dump(exclude_none=True)}
        return files | csv_files(animals.tables) | {SETTINGS_FILE: tomli_w.dumps(settings)}
    return files | (scenario_file(step, animals.scenario) if animals.scenario else {})


def _simulate(
    animals: Animals, trees: Path | None, threads: int | None, progress: StageProgress
) -> SimulatedGenotypes:
    return simulate_genotypes(
        animals.genetics,
        animals.pedigree,
        stream(animals.seed, GENOTYPES),
        pairs=animals.tables["truth/pairs"],
        trees_folder=trees,
        threads=threads,
        progress=partial(progress, GENOTYPES),
    )


def _results(animals: Animals, simulated: SimulatedGenotypes) -> GenotypeResults:
    genotypes = simulated.genotypes
    return GenotypeResults(
        _tables(simulated) | animals.tables,
        (*animals.warnings, *simulated.warnings),
        (f"Genotyped {genotypes.num_samples:,} samples at {genotypes.num_loci:,} loci.",),
        _genotypes=genotypes,
        **origin_fields(animals.genetics, animals.pedigree_seed, animals.seed),
    )


def _tables(simulated: SimulatedGenotypes) -> dict[str, pd.DataFrame]:
    truth = {f"truth/{name}": table for name, table in simulated.truth.items()}
    return truth if simulated.map is None else truth | {"map": simulated.map}


def trees_folder(staging: Mapping[str, Path]) -> Path | None:
    """Tree sequences are large, so they are saved as they are made."""
    return staging["genotype"] / TREES if "genotype" in staging else None


def genotype_file_names(genetics: Genetics) -> tuple[str, ...]:
    plink = ("genotypes.bed", "genotypes.bim", "genotypes.fam") * genetics.export_bed
    known_map = ("map.csv",) * bool(genetics.mapped_share)
    return (GENOTYPE_FILE, *plink, *known_map, "truth/assay.csv", "truth/loci.csv")


def genotype_files(
    genetics: Genetics,
    simulated: SimulatedGenotypes,
    animals: Mapping[str, pd.DataFrame],
    seed: int,
    threads: int | None,
) -> dict[str, Any]:
    """`animals` holds the true pedigree and samples, with which any saved trees are labelled."""
    calls = simulated.genotypes
    return {
        GENOTYPE_FILE: Compressed(partial(write_vcf, calls, threads=threads)),
        **({"genotypes.bed": partial(write_bed, calls)} if genetics.export_bed else {}),
        **csv_files(_tables(simulated)),
        TREES: partial(_label_saved_trees, animals, seed),
    }


def _label_saved_trees(tables: Mapping[str, pd.DataFrame], seed: int, folder: Path) -> None:
    if folder.is_dir():
        labels = Labels(tables["truth/pedigree"], tables["truth/samples"], seed)
        for file, trees in labelled_trees(folder, labels).items():
            trees.dump(file)
