"""The real commands never cost the user a file, and never mix two runs."""

import os
import shutil
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import ckmr_ibm
from ckmr_ibm import InputError
from ckmr_ibm.cli import planning
from tests.cli.publishing import snapshot

pytestmark = pytest.mark.usefixtures("blank_figures")

TINY = {
    "population.females": 2000,
    "sampling.per_year": 40,
    "genetics.engine": "gene-drop",
    "genetics.loci": 600,
    "estimation.model": "adults-only",
    "estimation.account_for": ["false-negatives"],
}
SIMPLE = {f"estimation.{key}": TINY[f"estimation.{key}"] for key in ("model", "account_for")}
STUDY = 'scenario = "{}"\nreplicates = 1\n[set]\n"population.model" = "aggregate"\n'


@pytest.fixture(scope="module")
def data(tmp_path_factory, blank_figures):
    folder = ckmr_ibm.run("mako", changes=TINY, out=tmp_path_factory.mktemp("data")).folder
    (folder / "study.toml").write_text(STUDY.format("mako-ideal"))
    return folder


def find_kin(data, out, **options):
    return ckmr_ibm.find_kin(data / "genotypes.vcf.gz", out=out, **options)


def fit(data, out, kin=None, **options):
    tables = {"samples": data / "samples.csv", "pairs": (kin or data) / "pairs.csv"}
    return ckmr_ibm.fit("mako", **tables, changes=SIMPLE, out=out, **options)


def true_kin(data, out, **options):
    tables = {"pedigree": data / "truth/pedigree.csv", "samples": data / "truth/samples.csv"}
    return ckmr_ibm.true_kin(**tables, out=out / "pairs.csv", **options)


def status(method):
    command = getattr(ckmr_ibm, f"status_{method}")
    changes = {f"status.{method}.draws": 200}
    if method in ("catch_only", "production"):
        changes |= {"status.r_range": [0.02, 0.2]}
    return lambda data, out, **o: command(data, changes=changes, out=out, **o)


COMMANDS = {
    "run": lambda data, out, **o: ckmr_ibm.run("mako", changes=TINY, out=out, **o),
    "simulate": lambda data, out, **o: ckmr_ibm.simulate("mako", changes=TINY, out=out, **o),
    "genotype": lambda data, out, **o: ckmr_ibm.genotype(out, **o),
    "true-kin": true_kin,
    "find-kin": find_kin,
    "fit": fit,
    "kin-counts": lambda data, out, **o: ckmr_ibm.kin_counts(
        samples=data / "samples.csv", pairs=data / "pairs.csv", out=out / "counts.csv", **o
    ),
    "genotype-pedigree": lambda data, out, **o: ckmr_ibm.genotype(
        pedigree=data / "truth/pedigree.csv",
        samples=data / "samples.csv",
        changes={"genetics.engine": "gene-drop", "genetics.loci": 50, "genetics.chromosomes": 1},
        out=out,
        **o,
    ),
    "convert": lambda data, out, **o: ckmr_ibm.convert(
        data / "genotypes.vcf.gz", out=out / "x.bed", **o
    ),
    "design": lambda data, out, **o: ckmr_ibm.design("mako", changes=TINY, out=out, **o),
    "study": lambda data, out, **o: ckmr_ibm.run_study(data / "study.toml", out=out, **o),
    "init": lambda data, out, **o: planning.init("blue", out / "scenario.toml", **o),
    "risk": lambda data, out, **o: ckmr_ibm.status_risk(
        "duarte-2018", changes={"draws": 200}, out=out, **o
    ),
    **{m: status(m) for m in ("growth_rate", "catch_only", "production", "trend")},
}


def drop(folder, names):
    mine = {name: f"My own {name}\n".encode() for name in names}
    for name, content in mine.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return mine


@pytest.mark.parametrize("examples", [2, pytest.param(25, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", COMMANDS)
def test_no_command_changes_a_file_that_it_did_not_write(name, examples, data, tmp_path_factory):
    empty, used = tmp_path_factory.mktemp("empty"), tmp_path_factory.mktemp("used")
    if name == "genotype":
        COMMANDS["simulate"](data, empty)
    COMMANDS[name](data, shutil.copytree(empty, used, dirs_exist_ok=True))
    ours = sorted(n for n in snapshot(used).keys() - snapshot(empty).keys() if n[0] != ".")
    assert ours

    @settings(max_examples=examples, phases=[Phase.generate])  # Shrinking would take minutes.
    @given(st.lists(st.sampled_from(ours), min_size=1, max_size=3), st.booleans())
    def check(names, as_edits):
        out = tmp_path_factory.mktemp("out")
        shutil.copytree(used if as_edits else empty, out, dirs_exist_ok=True)
        mine = drop(out, [*names, *(f"{Path(n).parent.as_posix()}/notes" for n in names)])
        for force in ({}, {"force": True}):
            with suppress(InputError):
                COMMANDS[name](data, out, **force)
            for file, content in mine.items():
                edit_may_move = as_edits and force and file in names
                places = [out / file, *([out / "backup-1" / file] if edit_may_move else [])]
                assert any(p.exists() and p.read_bytes() == content for p in places), file

    check()


def test_a_study_in_the_users_own_folder_keeps_their_scenarios_and_saved(tmp_path):
    drop(tmp_path, ["saved/notes.txt", "saved/case-1/replicate-1.json", "figures/map.png"])
    (tmp_path / "scenarios").mkdir()
    (tmp_path / "scenarios/shark.toml").write_text(ckmr_ibm.init("mako-ideal"), encoding="utf-8")
    (tmp_path / "study.toml").write_text(STUDY.format("scenarios/shark.toml"))
    mine = snapshot(tmp_path)
    for seed in (1, 2):
        results = ckmr_ibm.run_study(tmp_path / "study.toml", out=tmp_path, seed=seed, force=True)
        assert mine.items() <= snapshot(tmp_path).items()
    assert set(results.tables["replicates"]["seed"]) == {2_000_001}


@pytest.mark.parametrize("name", ["messages.csv", "figures/performance.png"])
def test_a_study_is_refused_before_it_starts_if_a_result_has_no_place(name, data, tmp_path):
    mine = drop(tmp_path, [name])
    with pytest.raises(InputError, match=Path(name).name):
        COMMANDS["study"](data, tmp_path)
    assert snapshot(tmp_path) == mine


def test_fit_does_not_replace_its_own_input(data, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(data, tmp_path / "run"))
    changes = SIMPLE | {"estimation.same_cohort": "drop", "estimation.account_for": []}
    with pytest.raises(InputError, match=r"comparisons\.csv: is one of the inputs"):
        ckmr_ibm.fit("mako", comparisons="comparisons.csv", changes=changes, out=".", force=True)
    assert snapshot(Path()) == snapshot(data)


@pytest.fixture(scope="module")
def two_runs(data, tmp_path_factory):
    """Pairs at a low and at a high threshold."""
    return [
        find_kin(data, tmp_path_factory.mktemp("kin"), changes={"threshold": plod}).folder
        for plod in (5, 20)
    ]


def test_repeating_find_kin_does_not_replace_edited_pairs(data, two_runs, tmp_path):
    out = shutil.copytree(two_runs[0], tmp_path / "kin")
    edited = b"".join((out / "pairs.csv").read_bytes().splitlines(keepends=True)[:-1])
    (out / "pairs.csv").write_bytes(edited)
    with pytest.raises(InputError, match=r"pairs\.csv: has been edited"):
        find_kin(data, out, changes={"threshold": 5})
    assert (out / "pairs.csv").read_bytes() == edited


@pytest.mark.parametrize("opened", ["before", "meanwhile"])
def test_a_file_that_is_open_in_excel_is_named_and_nothing_changes(
    opened, data, two_runs, tmp_path, monkeypatch
):
    out = shutil.copytree(two_runs[0], tmp_path / "kin")
    replace, is_open = os.replace, [True] if opened == "before" else []

    def as_windows_does(source, target):
        if is_open and out / "pairs.csv" in (Path(source), Path(target)):
            raise PermissionError(13, "Access is denied", str(source), 5, str(target))
        replace(source, target)

    monkeypatch.setattr(os, "replace", as_windows_does)
    with pytest.raises(InputError, match=r"pairs\.csv: .*close it"):
        find_kin(
            data,
            out,
            changes={"threshold": 20},
            force=True,
            progress=lambda stage, _: stage == "reading" or is_open.append(True),
        )
    assert snapshot(out) == snapshot(two_runs[0])


@pytest.mark.parametrize("recorded", [True, False])
def test_fit_notices_error_rates_from_another_run(recorded, data, two_runs, tmp_path):
    kin = shutil.copytree(two_runs[0], tmp_path / "kin")
    if not recorded:
        (kin / "provenance.json").unlink()
    assert not any("same run" in w for w in fit(data, tmp_path / "a", kin).warnings)
    shutil.copy(two_runs[1] / "kinfinding.json", kin)
    assert any("same run of find-kin" in w for w in fit(data, tmp_path / "b", kin).warnings)
    assert "same run of find-kin" in (tmp_path / "b/report.html").read_text(encoding="utf-8")


def test_fit_notices_a_changed_companion_whose_counts_still_agree(data, two_runs, tmp_path):
    summary = tmp_path / "rates.json"
    summary.write_bytes((two_runs[0] / "kinfinding.json").read_bytes() + b"\n")
    warnings = fit(data, tmp_path / "fit", two_runs[0], kinfinding=summary).warnings
    assert any("rates.json was edited, or is from another run" in w for w in warnings)


def test_a_single_file_of_ours_is_replaced(data, tmp_path):
    out = tmp_path / "scenario.toml"
    planning.init("blue", out)
    with pytest.raises(InputError, match="--force"):
        planning.init("silky", out)
    planning.init("silky", out, force=True)
    assert out.read_text(encoding="utf-8") == ckmr_ibm.init("silky")
    out.unlink()
    planning.init("blue", out)

    few = tmp_path / "few.csv"
    few.write_text("".join((data / "truth/samples.csv").read_text().splitlines(True)[:50]))
    ckmr_ibm.true_kin(pedigree=data / "truth/pedigree.csv", samples=few, out=tmp_path / "pairs.csv")
    true_kin(data, tmp_path)
    assert (tmp_path / "pairs.csv").read_bytes() == (data / "truth/pairs.csv").read_bytes()
