"""The population history behind the founders: one constant size, or a demes file."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import demes
import msprime
import numpy as np

from ckmr_ibm.scenario.genetics import Genetics
from kinfinding.formats.text.files import read_text
from kinfinding.support.errors import InputError, suggest


@dataclass(frozen=True)
class History:
    demography: msprime.Demography
    founder_shares: dict[str, float]
    discovery_counts: dict[str, int]


def population_history(genetics: Genetics) -> History:
    if genetics.demes_file is None:
        demography = msprime.Demography()
        demography.add_population(name="stock", initial_size=genetics.effective_size)
        return History(demography, {"stock": 1.0}, {"stock": genetics.discovery_samples})

    path = genetics.demes_file
    graph, demography = _read_demes(path)
    living = [deme.name for deme in graph.demes if deme.end_time == 0]
    if not living:
        raise InputError(f"{path}: no deme is alive today. Give one of them end_time 0.")
    if genetics.founder_demes is None and len(living) > 1:
        raise InputError(
            f"genetics.founder_demes: missing, and {path} has several demes alive today "
            f"({', '.join(living)}). Say where the founders come from, like {{ {living[0]} = 1 }}."
        )
    shares = dict(sorted((genetics.founder_demes or {living[0]: 1.0}).items()))
    discovery = shares if genetics.discovery_deme is None else {genetics.discovery_deme: 1.0}
    for key, names in (("founder_demes", shares), ("discovery_deme", discovery)):
        for name in names:
            if name not in living:
                raise InputError(
                    f"genetics.{key}: {path} has no deme {name!r} alive today. "
                    f"{suggest(name, living)}"
                )
    _check_common_ancestry(path, graph, [*shares, *discovery])
    bounds = np.cumsum([0, *discovery.values()]) / sum(discovery.values())
    counts = np.diff(np.rint(bounds * genetics.discovery_samples)).astype(int).tolist()
    return History(
        demography,
        {name: share / sum(shares.values()) for name, share in shares.items()},
        {name: count for name, count in zip(discovery, counts, strict=True) if count},
    )


def _read_demes(path: str) -> tuple[demes.Graph, msprime.Demography]:
    text = read_text(path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            graph = demes.loads(text)
            return graph, msprime.Demography.from_demes(graph)
    except Exception as error:  # demes and its YAML parser raise many kinds.
        cause = " ".join(str(error).split()).strip("\"'")
        raise InputError(
            f"{path}: not a demes model that msprime can run ({cause}). Correct it; the format is "
            "at popsim-consortium.github.io/demes-spec-docs."
        ) from None


def _check_common_ancestry(path: str, graph: demes.Graph, sampled: list[str]) -> None:
    """Lineages that can be stranded in separate root demes would keep msprime running for ever."""
    sources = {deme.name: set(deme.ancestors) for deme in graph.demes}
    lasting: dict[str, set[str]] = {deme.name: set() for deme in graph.demes}
    for pulse in graph.pulses:
        sources[pulse.dest].update(pulse.sources)
    for migration in graph.migrations:
        if migration.rate > 0:
            sources[migration.dest].add(migration.source)
            if np.isinf(migration.start_time):
                lasting[migration.dest].add(migration.source)
    roots = [name for name in sorted(_reach(sampled, sources)) if not graph[name].ancestors]
    if not set.intersection(*(_reach([root], lasting) for root in roots)):
        raise InputError(
            f"{path}: the demes {', '.join(roots)} have no common ancestor. Give them an ancestral "
            "deme, or migration with no start_time."
        )


def _reach(start: list[str], links: dict[str, set[str]]) -> set[str]:
    reached = set(start)
    while more := set().union(*(links[name] for name in reached)) - reached:
        reached |= more
    return reached
