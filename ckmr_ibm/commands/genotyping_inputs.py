"""The three places that animals to be genotyped come from."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from ckmr_ibm.commands.pedigree import ANIMAL, read_sampled_pedigree
from ckmr_ibm.commands.results import reading_warnings
from ckmr_ibm.commands.simulation import genotype_identity, simulation_identity
from ckmr_ibm.commands.simulation_results import SimulationResults
from ckmr_ibm.commands.sources import TableSource, content_key, is_path, paths_among, readable
from ckmr_ibm.commands.trees import linked
from ckmr_ibm.genetics.mtdna import assign_haplotypes
from ckmr_ibm.population.pedigree.arrays import Pedigree
from ckmr_ibm.population.pedigree.true_kin import true_pairs
from ckmr_ibm.replicate.stages import only_acts_on_genotypes, stream
from ckmr_ibm.scenario.genetics import Genetics
from ckmr_ibm.scenario.loading import ScenarioSource, anchor_paths, load_scenario, read_toml
from ckmr_ibm.scenario.overrides import apply_changes, flatten
from ckmr_ibm.scenario.schema import Scenario
from ckmr_ibm.store.named_files import file_set, input_files
from ckmr_ibm.store.provenance import digest, fingerprint, read_provenance
from ckmr_ibm.store.publishing import restore_if_interrupted
from kinfinding.formats.tables.layouts import read_pairs, read_pedigree, read_samples
from kinfinding.formats.tables.reading import Column, read_table
from kinfinding.support.errors import InputError
from kinfinding.support.strict import Table
from kinfinding.support.validation import validate

SETTINGS_FILE = "genetics.toml"
_TRUTH = ("truth/pedigree", "truth/samples", "truth/pairs")
_USUAL = ("id", "sample_year", "sex", "age")

Changes = Mapping[str, Any] | None


class _GeneticsAlone(Table):
    genetics: Genetics = Genetics()


@dataclass(frozen=True)
class Animals:
    pedigree: Pedigree
    tables: dict[str, pd.DataFrame]
    """The truth about them, and their `samples` unless a folder has those."""
    genetics: Genetics
    seed: int
    pedigree_seed: int
    identity: dict[str, Any]
    inputs: list[Path]
    warnings: tuple[str, ...] = ()
    scenario: Scenario | None = None
    home: Path | None = None
    """The folder that they were read from."""
    simulation: dict[str, Any] = field(default_factory=dict)
    """The identity of the simulation that made them."""

    def are_in(self, folder: Path, record: Mapping[str, Any]) -> bool:
        """Whether the folder holds their simulation. One that holds another is refused."""
        if self.home and self.home.resolve() == folder.resolve():
            return True
        held = record["steps"].get("simulate")
        if held and held["identity"] != self.simulation:
            raise InputError(
                f"{folder}: holds another simulation, whose samples these genotypes would not "
                "match. Choose another --out."
            )
        return held is not None


def from_folder(folder: Path, changes: Changes, seed: int | None) -> Animals:
    moved = restore_if_interrupted(folder)
    for name in ("scenario.toml", "provenance.json", "truth/pedigree.csv", "truth/samples.csv"):
        if not (folder / name).is_file():
            raise InputError(f"{folder}: has no {name}. Give a folder made by ckmr simulate.")
    scenario = _changed(folder / "scenario.toml", changes)
    tables = {
        "truth/pedigree": read_pedigree(folder / "truth/pedigree.csv"),
        "truth/samples": read_table(folder / "truth/samples.csv", [Column("id"), Column("animal")]),
        "truth/pairs": read_pairs(folder / "truth/pairs.csv"),
    }
    own_seed = read_provenance(folder).get("seed", 1)
    animals = _simulated(scenario, tables, own_seed, seed, str(folder / "truth/pedigree.csv"))
    return replace(animals, home=folder, warnings=tuple(moved))


def from_simulation(results: SimulationResults, changes: Changes, seed: int | None) -> Animals:
    if "truth/pedigree" not in results.tables:
        raise InputError('population.model: "aggregate" has no animals to genotype. Remove it.')
    tables = {name: results.tables[name] for name in ("samples", *_TRUTH)}
    animals = _simulated(_changed(results.scenario, changes), tables, results.seed, seed)
    return replace(animals, simulation=simulation_identity(results.scenario, results.seed))


def _changed(source: ScenarioSource, changes: Changes) -> Scenario:
    for key in changes or ():
        if not (key.startswith("genetics.") and only_acts_on_genotypes(key)):
            raise InputError(
                f"--set {key}: does not act on nuclear genotypes. Give it to the command that "
                "uses it: simulate, find-kin or fit."
            )
    return load_scenario(source, changes)


def _simulated(
    scenario: Scenario,
    tables: dict[str, pd.DataFrame],
    own_seed: int,
    seed: int | None,
    place: str = "pedigree",
) -> Animals:
    seed = own_seed if seed is None else seed
    pedigree = linked(tables["truth/pedigree"], tables["truth/samples"], place)
    identity, inputs = genotype_identity(scenario, seed), input_files(scenario)
    return Animals(
        pedigree, tables, scenario.genetics, seed, own_seed, identity, inputs, scenario=scenario
    )


def from_pedigree(
    pedigree: TableSource,
    samples: TableSource,
    scenario: ScenarioSource | None,
    changes: Changes,
    columns: Mapping[str, str] | None,
    seed: int | None,
) -> Animals:
    """Samples that have no haplotypes are given some, down their mothers' lines."""
    seed, genetics = 1 if seed is None else seed, read_genetics(scenario, changes)
    sources = readable(pedigree, "pedigree"), readable(samples, "samples")
    moved = restore_if_interrupted(*paths_among(*sources))
    animals, origins, relatives = read_sampled_pedigree(*sources, columns)
    field_records = read_samples(sources[1], rename=columns, extra=[ANIMAL]).drop(columns="animal")
    if field_records["haplotype"].isna().all():
        field_records["haplotype"] = assign_haplotypes(genetics, relatives, stream(seed, "mtdna"))
    filled = [name for name in field_records if name in _USUAL or field_records[name].notna().any()]
    tables = {
        "samples": field_records[filled],
        "truth/pedigree": animals,
        "truth/samples": origins,
        "truth/pairs": true_pairs(relatives),
    }
    settings = genetics.model_dump(exclude_defaults=True)
    named = [f for k, p in settings.items() if k.endswith("_file") for f in file_set(p)]
    identity = {
        "pedigree or samples": digest([*map(content_key, sources), dict(columns or {})]),
        "genetics": digest([settings, *map(fingerprint, named)]),
        "seed": int(seed),
    }
    inputs = [*paths_among(*sources), *named]
    warnings = (*reading_warnings(animals, field_records), *moved)
    return Animals(relatives, tables, genetics, seed, seed, identity, inputs, warnings)


def read_genetics(source: ScenarioSource | None, changes: Changes = None) -> Genetics:
    """From a scenario, or from a file or dict that has the `[genetics]` table alone."""
    for key in flatten(changes or {}):
        if not key.startswith("genetics."):
            raise InputError(f"--set {key}: genotype takes only keys of genetics. Remove it.")
    content: dict[str, Any] = {}
    if isinstance(source, Mapping):
        content = apply_changes({}, source)
    elif is_path(source) and Path(str(source)).is_file():
        content = anchor_paths(read_toml(Path(str(source))), Path(str(source)).parent)
    if source is not None and content.keys() != {"genetics"}:
        return load_scenario(source, changes).genetics
    changed = anchor_paths(apply_changes(content, changes or {}), Path.cwd())
    return validate(
        _GeneticsAlone, changed, str(source) if is_path(source) else "genotype"
    ).genetics
