"""Record what a release offers and writes. Run it with that release first on the import path:

    PYTHONPATH=CHECKOUT python tests/released/record.py 961bef3

The records of a release are never made again with later code.
"""

import dataclasses
import inspect
import json
import shutil
import sys
import tarfile
import tempfile
from contextlib import chdir, suppress
from pathlib import Path
from pkgutil import resolve_name

import fits
import interface

import ckmr_ibm
import kinfinding
from ckmr_ibm.study.plan import StudyFile
from kinfinding.finder import KinResult
from kinfinding.power import LociNeeded

SMALL = {
    "population.females": 3000,
    "sampling.per_year": 50,
    "genetics.engine": "gene-drop",
    "genetics.loci": 800,
}
UNCERTAIN = {"estimation.biology": "uncertain"}
STUDY = """\
scenario = "mako"
replicates = 4
seed = 2

[set]
"population.females" = 3000
"sampling.per_year" = 50
"genetics.engine" = "gene-drop"
"genetics.loci" = 800

[analyses.detected]

[analyses.true]
"estimation.pairs" = "true"
"estimation.model" = "adults-only"
"estimation.account_for" = []
"""


def offered():
    named = {name: resolve_name(name) for name in interface.public_names()}
    callables = {
        name: thing
        for name, thing in named.items()
        if inspect.isfunction(thing) or dataclasses.is_dataclass(thing)
    }
    return {
        "names": list(named),
        "parameters": {name: interface.parameters(thing) for name, thing in callables.items()},
        "members": {
            kind.__name__: interface.members(kind)
            for kind in (ckmr_ibm.Results, kinfinding.Genotypes, KinResult, LociNeeded)
        },
        "results": {name: interface.members(kind) for name, kind in interface.results().items()},
        "commands": interface.commands(),
        "scenario keys": interface.keys(ckmr_ibm.Scenario),
        "study keys": interface.keys(StudyFile),
        "species": ckmr_ibm.species()["name"].tolist(),
    }


def write_folders():
    def stop_halfway(stage, share):
        if share >= 0.5:
            raise KeyboardInterrupt

    ckmr_ibm.run("mako", changes=SMALL, seed=3, out="run")
    ckmr_ibm.simulate("mako", changes=SMALL, seed=4, out="simulated")
    Path("study.toml").write_text(STUDY)
    with suppress(KeyboardInterrupt):
        ckmr_ibm.run_study("study.toml", out="half-study", workers=1, progress=stop_halfway)
    ckmr_ibm.run_study("study.toml", out="finished-study", workers=1, replicates=2)
    tables = {name: f"run/{name}.csv" for name in fits.FISHERY}
    ckmr_ibm.fit("run/scenario.toml", **tables, changes=UNCERTAIN, out="fit")
    ckmr_ibm.status_risk("fit", changes={"status.risk.draws": 200}, out="risk")
    ckmr_ibm.design("coastal", out="design")
    fits.record("fits")
    shutil.rmtree("made")
    Path("scenarios").mkdir()
    Path("real-data.toml").write_text(ckmr_ibm.init("real-data"), encoding="utf-8")
    for name in ckmr_ibm.species()["name"]:
        Path("scenarios", f"{name}.toml").write_text(ckmr_ibm.init(name), encoding="utf-8")


def anonymous(member):
    return member.replace(uid=0, gid=0, uname="", gname="", deep=False)


if __name__ == "__main__":
    stem = Path(__file__).resolve().with_name(sys.argv[1])
    stem.with_suffix(".json").write_text(json.dumps(offered(), indent=1) + "\n")
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        write_folders()
        # In an archive, git cannot change the line endings.
        with tarfile.open(stem.with_suffix(".tar.xz"), "w:xz") as archive:
            for path in sorted(Path().iterdir()):
                archive.add(path, filter=anonymous)
