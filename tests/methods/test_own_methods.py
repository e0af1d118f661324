"""Users' estimators and kin-finders: what they see, how they fail, and how they are scored."""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

import ckmr_ibm
from ckmr_ibm import InputError
from ckmr_ibm.study import cluster
from ckmr_ibm.study.plan import load_plan
from ckmr_ibm.study.task import run_task
from tests.methods.conftest import SMALL

pytestmark = pytest.mark.usefixtures("blank_figures")

TRUE_PAIRS = {**SMALL, "estimation.pairs": "true"}
COUNTS = {"cohort_1": [2020], "cohort_2": [2021], "comparisons": [900], "hsp": [3]}
ONE_ROW = '{"quantity": "adults", "year": 2026, "estimate": 100.0, "se": 10.0}'


def study(analyses, changes=TRUE_PAIRS, replicates=1):
    return {"scenario": "coastal", "replicates": replicates, "set": changes, "analyses": analyses}


def fit_with(method, **keys):
    changes = {f"estimation.{key}": value for key, value in {"method": method, **keys}.items()}
    return ckmr_ibm.fit("coastal", comparisons=COUNTS, changes=changes)


SPY = """
    import gc, os, pathlib, sys
    import pandas as pd

    def record(given, scenario):
        files = [p.name + "\\n" + p.read_bytes().decode(errors="ignore")
                 for p in pathlib.Path().iterdir() if p.suffix not in (".py", ".gz")]
        shown = [each.to_csv() + repr(each.attrs) if isinstance(each, pd.DataFrame) else repr(each)
                 for each in given.values()]
        kinds = {type(each).__name__ for each in gc.get_objects()}
        parts = [*files, *shown, *given, repr(scenario), repr(sys.argv), *kinds]
        with open(DESTINATION, "a", encoding="utf-8") as file:
            file.write("\\n".join(parts))

    def estimate(data, scenario):
        record(vars(data), scenario)
        return {"quantity": "species.pup_survival", "estimate": scenario.species.pup_survival}

    def find(data, scenario):
        record(vars(data), scenario)
        return pd.DataFrame(columns=["id_1", "id_2", "kin"])

    if __name__ == "__main__":
        record({}, None)
        pathlib.Path("estimates.csv").write_text("quantity,estimate\\nspecies.pup_survival,0.45\\n")
"""


def test_a_method_cannot_read_the_truth_from_what_it_is_given(write, tmp_path):
    write("spy.py", f"\n    DESTINATION = {str(tmp_path / 'seen.txt')!r}{SPY}")
    secrets = {
        "population.density_dependence": {"model": "beverton-holt", "capacity": 987_653},
        "fishery.harvest_rate": 0.0123457,
        "reproduction.recruitment_sd": 0.1234567,
        "species.growth.l_inf": 141.98765,
        "genetics.error_rate": 0.00456789,
        "monitoring.unreported_share": 0.2345671,
    }
    changes = {
        **TRUE_PAIRS,
        **secrets,
        "population.females": 1_537,
        "blind.draws": {"species.pup_survival": {"values": [0.3765431]}},
        "estimation.assumed.species.growth.l_inf": 155.5,
        "estimation.assumed.species.pup_survival": 0.45,
    }
    analyses = {
        "function": {"estimation.method": "spy.py:estimate"},
        "command": {"estimation.method": [sys.executable, "spy.py"]},
        "finder": {
            "kinfinding.method": "spy.py:find",
            "estimation.pairs": "detected",
            "estimation.method": "spy.py:estimate",
        },
    }
    results = ckmr_ibm.run_study(study(analyses, changes), seed=86_753, workers=1)
    assert results.replicates[["estimate", "truth"]].to_numpy().tolist() == [[0.45, 0.3765431]] * 3

    seen = (tmp_path / "seen.txt").read_text(encoding="utf-8")
    assert seen.count("155.5") == 5 and "sample_year" in seen and "Genotypes(" in seen
    numbers = ["987653", "0.0123457", "0.1234567", "141.98765", "0.00456789", "0.2345671"]
    words = ["'females'", ".females", "\nfemales", "0.3765431", "86753000001", "truth", "blind"]
    parents = [",mother", ",father", str(tmp_path / "spy.py")]
    objects = ["\nReplicate\n", "\nScenario\n", "\nSimulatedPopulation\n", "\nPedigree\n"]
    assert [each for each in (*numbers, *words, *parents, *objects) if each in seen] == []


def test_asking_for_the_stock_size_says_what_there_is(write):
    write("m.py", "def f(data, scenario):\n    return scenario.population.females")
    with pytest.raises(InputError, match=r"m.py, line 2: .*not given 'females'.*first_year"):
        fit_with("m.py:f")


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return 1 / 0", "m.py, line 2: ZeroDivisionError"),
        ("raise SystemExit(3)", "SystemExit: 3"),
        ("import my_helpers", "list its file in method_files"),
        ("return (", "SyntaxError"),
        ("return None", "returned NoneType"),
        ("return {'quantity': 'adults'}", r"has no column 'estimate' among 'quantity'. Add it.$"),
        ("return {'quantity': 'adults', 'estimate': 'many'}", "estimate is not a number"),
        (f"return [{ONE_ROW}] * 2", "adults is given twice"),
        (f"return {ONE_ROW} | {{'lower': 5, 'upper': 4}}", "lower above upper"),
    ],
)
def test_a_fault_is_one_message(write, body, message):
    write("m.py", f"def f(data, scenario):\n    {body}")
    with pytest.raises(InputError, match=rf"^estimation.method \(m.py:f\): .*{message}"):
        fit_with("m.py:f")


def test_intervals_warnings_options_and_helpers(write):
    write("helpers.py", "calls = []")
    write("prior.txt", "7")
    write(
        "m.py",
        """
        import warnings, helpers
        def f(data, scenario):
            helpers.calls.append(1)
            print("chatter")
            warnings.warn("few pairs")
            options = scenario.estimation.method_options
            value = options.scale * int(open(options.prior_file).read()) * len(helpers.calls)
            return [
                {"quantity": "adults", "year": 2021, "estimate": value, "se": 10},
                {"quantity": "adults", "year": 2022, "estimate": value, "lower": 1, "upper": 1e999},
            ]
        """,
    )
    keys = {
        "method_files": ["helpers.py"],
        "method_options": {"scale": 3, "prior_file": "prior.txt"},
    }
    for _ in range(2):
        fit = fit_with("m.py:f", **keys)
        limits = fit.estimates[["estimate", "lower", "upper"]].to_numpy()
        np.testing.assert_allclose(limits, [[21, 1.4, 40.6], [21, 1, np.inf]], atol=0.001)
    assert fit.converged and fit.warnings == ("estimation.method (m.py:f): few pairs",)


@pytest.mark.slow
def test_an_edited_package_is_imported_again(write, tmp_path):
    write(
        "m.py",
        f"""
        import sys
        sys.path.append({str(tmp_path)!r})
        from my_package import f
    """,
    )
    for value in (1, 22):
        write("my_package.py", f"f = lambda *_: {ONE_ROW} | dict(estimate={value})")
        assert fit_with("m.py:f").estimates["estimate"][0] == value


def test_a_command_is_never_given_to_a_shell(write, tmp_path):
    script = "import sys\nopen('estimates.csv', 'w').write(f'quantity,estimate\\n{sys.argv[1]},1')"
    write("my fit.py", script)
    word = "$HOME `id` *; echo > hacked"
    assert fit_with([sys.executable, "my fit.py", word]).estimates["quantity"][0] == word
    for method, message in (
        (["no-such-program"], "no-such-program was not found"),
        ([sys.executable, "-c", "pass"], "wrote no estimates.csv"),
        ([sys.executable, "-c", "raise SystemExit('no luck')"], "status 1. no luck"),
        ([sys.executable, "missing.py"], "missing.py: cannot be read"),
        ("Rscript fit.R", "names no Python function"),
    ):
        with pytest.raises(InputError, match=message):
            fit_with(method)


@pytest.mark.slow
def test_a_time_out_or_a_crash_is_one_failed_replicate(write, tmp_path):
    write(
        "slow.py",
        "import os, sys, time\nopen(sys.argv[1], 'w').write(str(os.getpid()))\ntime.sleep(99)",
    )
    write("m.py", f"import os\ncrash = lambda *_: os._exit(7)\nfine = lambda *_: {ONE_ROW}")
    slow = [sys.executable, "slow.py", str(tmp_path / "pid")]
    analyses = {
        "slow": {"estimation.method": slow, "estimation.method_timeout": 3},
        "crash": {"estimation.method": "m.py:crash"},
        "fine": {"estimation.method": "m.py:fine"},
    }
    results = ckmr_ibm.run_study(study(analyses), workers=1)
    assert results.headline["failed"].tolist() == [1, 1, 0]
    errors = results.messages.query("kind == 'error'")["message"].tolist()
    assert "stopped after 3 seconds" in errors[0] and "status 7" in errors[1]
    pid = int((tmp_path / "pid").read_text())
    assert not psutil.pid_exists(pid) or psutil.Process(pid).status() == psutil.STATUS_ZOMBIE


def test_files_travel_and_editing_them_changes_the_study(write, tmp_path):
    write("helpers.py", f"ROW = {ONE_ROW}")
    write("m.py", "import helpers\nf = lambda *_: helpers.ROW")
    plan = study(
        {"mine": {"estimation.method": "m.py:f", "estimation.method_files": ["helpers.py"]}}
    )
    ckmr_ibm.run_study(plan, out="out", workers=1)
    assert "Resumed" in ckmr_ibm.run_study(plan, out="out", workers=1).notes[0]
    write("helpers.py", f"ROW = {ONE_ROW} # edited")
    with pytest.raises(InputError, match="holds a different run"):
        ckmr_ibm.run_study(plan, out="out", workers=1)

    analyses = load_plan(plan).cases[0].analyses
    here, parcel = run_task([analyses], 1), cluster.pack(analyses.values())
    for name in ("m.py", "helpers.py"):
        Path(name).unlink()
    assert here[0]["mine"]["converged"]
    assert json.dumps(cluster.run_packed([analyses], 1, parcel)) == json.dumps(here)
    with pytest.raises(InputError, match=r"helpers\.py: cannot be read"):
        ckmr_ibm.run_study(plan)


def test_a_kin_finder_that_repeats_ours_is_scored_and_fitted_as_ours_is(write, chain):
    kin = chain[2]
    pd.to_pickle(
        {"pairs": kin.pairs, "kinfinding": kin.kinfinding, "qc_samples": kin.qc_samples}, "k"
    )
    write("m.py", "import pandas\nf = lambda *_: pandas.read_pickle('k')")
    own = {"kinfinding.method": "m.py:f", "kinfinding.method_files": ["k"]}
    ours = ckmr_ibm.run("coastal", changes=SMALL, seed=5)
    theirs = ckmr_ibm.run("coastal", changes=SMALL | own, seed=5, out="out")
    pd.testing.assert_frame_equal(theirs.confusion, ours.confusion)
    pd.testing.assert_frame_equal(theirs.estimates, ours.estimates)
    assert ckmr_ibm.load("out").kinfinding["method"] == "m.py:f"


def test_a_kin_finders_pairs_are_checked(write, chain):
    write(
        "m.py",
        """
        def f(data, scenario):
            a, b, c, d, *_ = data.genotypes.sample_ids
            last = scenario.kinfinding.method_options.get("last", c)
            return {"id_1": [a, a, d], "id_2": [b, last, a], "kin": ["GGP", "HTP", "DUP"]}
        """,
    )
    found = ckmr_ibm.find_kin(chain[1], changes={"method": "m.py:f"}, out="out")
    assert found.pairs["kin"].tolist() == ["HSP", "DUP"]
    assert np.flatnonzero(~found.qc_samples["kept"]).tolist() == [3]
    with pytest.raises(InputError, match="names 'nobody', which the genotypes do not"):
        ckmr_ibm.find_kin(chain[1], changes={"method": "m.py:f", "method_options.last": "nobody"})


def test_a_method_is_never_ignored(write):
    write("m.py", f"f = lambda *_: {ONE_ROW}")
    own = {"estimation.method": "m.py:f"}
    for call in (
        lambda: ckmr_ibm.design("coastal", changes=own),
        lambda: ckmr_ibm.fit("coastal", comparisons=COUNTS, changes=own, profile=["adults"]),
        lambda: ckmr_ibm.load_scenario("coastal", own | {"status.method": "trend"}),
        lambda: ckmr_ibm.load_scenario("coastal", {"estimation.method_files": ["m.py"]}),
        lambda: ckmr_ibm.loci_needed(
            num_samples=9, third_order_pairs=1, changes={"method": "m.py:f"}
        ),
    ):
        with pytest.raises(InputError, match="method"):
            call()
    fit = ckmr_ibm.fit("coastal", comparisons=COUNTS, changes=own, out="out")
    assert list(fit.tables) == ["estimates"] and list(fit.figures()) == ["estimates"]
