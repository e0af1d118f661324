import json
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress

import pandas as pd
import psutil
import pytest

import ckmr_ibm
from ckmr_ibm import InputError
from ckmr_ibm.replicate import pipeline, population_stages
from ckmr_ibm.study.cluster import pack, run_packed
from ckmr_ibm.study.plan import load_plan
from ckmr_ibm.study.task import run_task

STUDY = """
scenario = "mako-ideal"
replicates = 8
seed = 2
[set]
"population.females" = 8000
"sampling.per_year" = 160
"estimation.model" = "adults-only"
[grid]
"reproduction.litter_survival" = [1.0, 0.5]
[analyses.pooled]
"estimation.same_cohort" = "pool"
[analyses.dropped]
"""
FROM_GENOTYPES = """
scenario = "mako"
replicates = 1
[set]
"population.females" = 5000
"sampling.per_year" = 100
"genetics.engine" = "gene-drop"
"genetics.loci" = 1000
"""


def write_study(folder, text=STUDY):
    (folder / "study.toml").write_text(text)
    return folder / "study.toml"


def tables(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*.csv")}


def saved(folder):
    return sorted(folder.glob("saved/*/replicate-*.json"))


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def start(file, out, share=0.0, **options):
    """Run a study until this share of its replicates is saved, and press Ctrl-C."""

    def interrupt(stage, done):
        if stage == "replicates" and done >= share:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ckmr_ibm.run_study(file, out=out, workers=1, progress=interrupt, **options)


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plain")
    return ckmr_ibm.run_study(write_study(folder), out=folder / "out", workers=1).folder


def test_a_study_writes_tidy_tables_and_figures(plain):
    replicates, summary = (pd.read_csv(plain / f"{name}.csv") for name in ("replicates", "summary"))
    public = "case analysis replicate quantity year estimate se lower upper truth converged"
    assert list(replicates)[:11] == public.split()
    assert ",".join(summary).startswith(
        "case,analysis,quantity,year,bias,bias_se,cv,coverage,failed"
    )
    adults = replicates.query("quantity == 'adults' and year == 2026")
    assert len(adults) == 2 * 2 * 8
    assert (adults.groupby(["case", "replicate"])["truth"].nunique() == 1).all()
    assert adults["estimate"].nunique() == len(adults)
    assert (plain / "figures/performance.pdf").read_bytes().startswith(b"%PDF")
    assert (plain / "figures/performance.png").read_bytes().startswith(b"\x89PNG")


def test_a_replicates_seed_repeats_it_in_run(plain):
    rows = pd.read_csv(plain / "replicates.csv")
    rows = rows[(rows["case"] == rows["case"][0]) & (rows["analysis"] == "pooled")]
    rows = rows[rows["replicate"] == 7]
    again = ckmr_ibm.run(
        plain / "scenarios/case-1-analysis-1.toml",
        changes={"genetics.engine": "gene-drop", "genetics.loci": 500},
        seed=rows["seed"].iloc[0],
    )
    assert again.tables["estimates"]["estimate"].tolist() == pytest.approx(
        rows["estimate"].tolist(), nan_ok=True
    )


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize("ending", ["SIGKILL", "SIGINT"])
def test_a_study_that_is_stopped_resumes_to_the_same_tables(ending, plain, tmp_path):
    file, out = write_study(tmp_path), tmp_path / "out"
    command = [sys.executable, "-m", "ckmr_ibm", "study", file, "--out", out, "--workers", "2"]
    process = subprocess.Popen(
        [*command, "--replicates", "500"],
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    children = []
    try:
        wait_until(lambda: len(saved(out)) >= 4)
        children = psutil.Process(process.pid).children(recursive=True)
        with pytest.raises(InputError, match="another ckmr command is writing"):
            ckmr_ibm.run_study(file, out=out, workers=1, seed=9, force=True)
        # Ctrl-C reaches the whole group. A kill reaches the parent alone.
        (os.killpg if ending == "SIGINT" else os.kill)(process.pid, getattr(signal, ending))
        wait_until(lambda: not any(map(is_alive, children)), seconds=15)
    finally:
        if not children or any(map(is_alive, children)):
            os.killpg(process.pid, signal.SIGKILL)
    assert len(children) >= 2 and b"Traceback" not in process.communicate(timeout=60)[1]
    before = {path: path.stat().st_mtime_ns for path in saved(out)}
    assert "Resumed" in ckmr_ibm.run_study(file, out=out, workers=1).notes[0]
    assert tables(out) == tables(plain)
    assert before == {path: path.stat().st_mtime_ns for path in before}


def test_a_full_disk_and_a_torn_file_lose_nothing_else(plain, tmp_path, monkeypatch):
    file, out = write_study(tmp_path), tmp_path / "out"
    ckmr_ibm.run_study(file, out=out, workers=1, replicates=3)
    saved(out)[0].write_text('{"pooled": {"conv')
    replace = os.replace

    def fill_up(source, target):
        if str(target).endswith("replicate-5.json"):
            raise OSError(28, "No space left on device")
        replace(source, target)

    with monkeypatch.context() as patch, pytest.raises(InputError, match="No space"):
        patch.setattr(os, "replace", fill_up)
        ckmr_ibm.run_study(file, out=out, workers=1)
    assert "8 of 16" in ckmr_ibm.run_study(file, out=out, workers=1).notes[0]
    assert tables(out) == tables(plain)


def test_a_changed_study_is_noticed_and_a_comment_is_not(tmp_path):
    out = tmp_path / "out"
    ckmr_ibm.run_study(write_study(tmp_path), out=out, workers=1, replicates=2)
    start(write_study(tmp_path, "# A note\n" + STUDY), out)
    changed = write_study(tmp_path, STUDY.replace("0.5", "0.4"))
    with pytest.raises(InputError, match=r"different run of study.*--force"):
        start(changed, out)
    assert len(saved(out)) == 4
    start(changed, out, force=True)
    assert not saved(out) and not tables(out) and not list(out.glob("backup*"))


def test_a_budget_of_one_false_pair_is_another_study_than_none(tmp_path):
    start(write_study(tmp_path), tmp_path / "out")
    with pytest.raises(InputError, match="different run of study"):
        ckmr_ibm.run_study(
            write_study(tmp_path),
            out=tmp_path / "out",
            changes={"kinfinding.max_false_positives": 1},
        )


def test_failures_are_counted_with_their_cause(tmp_path):
    text = STUDY.replace(
        '"reproduction.litter_survival" = [1.0, 0.5]', '"sampling.per_year" = [160, 9000]'
    )
    results = ckmr_ibm.run_study(
        write_study(tmp_path, text), out=tmp_path / "o", workers=1, replicates=2
    )
    assert results.tables["headline"]["failed"].tolist() == [0, 0, 2, 2]
    assert "4 of 8 fits failed" in results.warnings[0]
    assert (results.tables["messages"]["kind"] == "error").sum() == 4


def test_only_the_stages_whose_settings_differ_are_repeated(tmp_path, monkeypatch):
    calls = []
    for name in ("simulate_population", "simulate_genotypes", "find_kin", "estimate"):
        home = population_stages if name == "simulate_population" else pipeline

        def counted(*arguments, name=name, stage=getattr(home, name), **options):  # noqa: B008
            calls.append(name)
            return stage(*arguments, **options)

        monkeypatch.setattr(home, name, counted)
    text = FROM_GENOTYPES + (
        '[grid]\n"kinfinding.threshold" = [15, 25]\n[analyses.a]\n'
        '[analyses.b]\n"estimation.same_cohort" = "drop"\n[analyses.c]\n"genetics.loci" = 1200\n'
    )
    results = ckmr_ibm.run_study(write_study(tmp_path, text), out=tmp_path / "out", workers=1)
    counts = {"simulate_population": 1, "simulate_genotypes": 2, "find_kin": 2, "estimate": 6}
    assert pd.Series(calls).value_counts().to_dict() == counts
    assert results.tables["kin_summary"]["threshold"].tolist() == [15] * 3 + [25] * 3


def test_a_worker_needs_none_of_the_files_that_a_scenario_names(tmp_path):
    panel = tmp_path / "panel.csv"
    panel.write_text("locus,frequency\n" + "".join(f"L{i},0.4\n" for i in range(1000)))
    text = FROM_GENOTYPES + '"genetics.allele_frequencies_file" = "panel.csv"\n'
    analyses = load_plan(write_study(tmp_path, text)).cases[0].analyses
    here, parcel = run_task([analyses], 1), pack(analyses.values())
    panel.unlink()
    assert "estimates" in here[0]["default"]
    assert json.dumps(run_packed([analyses], 1, parcel)) == json.dumps(here)


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same_tables(plain, tmp_path):
    distributed = pytest.importorskip("distributed")
    file, out = write_study(tmp_path), tmp_path / "out"
    worker_script = (
        "import asyncio, sys, distributed\n"
        "async def serve():\n"
        "    async with distributed.Worker(sys.argv[1], host='127.0.0.1', nthreads=1,\n"
        "            dashboard=False, dashboard_address='127.0.0.1:0') as worker:\n"
        "        await worker.finished()\n"
        "asyncio.run(serve())\n"
    )
    workers, unfinished = [], []
    with distributed.LocalCluster(
        n_workers=0,
        host="127.0.0.1",
        processes=True,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:

        def kill_one_midway():
            wait_until(lambda: len(saved(out)) >= 3)
            workers[0].kill()
            unfinished.append(16 - len(saved(out)))

        try:
            for name in ("first", "second"):
                (tmp_path / name).mkdir()
                command = [sys.executable, "-c", worker_script, cluster.scheduler_address]
                workers.append(psutil.Popen(command, cwd=tmp_path / name))
            wait_until(lambda: len(cluster.scheduler.workers) == 2)
            killer = threading.Thread(target=kill_one_midway)
            killer.start()
            ckmr_ibm.run_study(file, out=out, scheduler=cluster.scheduler_address)
            killer.join()
            assert len(cluster.scheduler.workers) == 1
        finally:
            for worker in workers:
                if worker.is_running():
                    worker.kill()
                worker.wait()
    assert unfinished[0] > 0
    record = json.loads((out / "provenance.json").read_text())
    assert [(w["replicates"], w["versions"]) for w in record["workers"]] == [
        (16, record["versions"])
    ]
    assert tables(out) == tables(plain)
