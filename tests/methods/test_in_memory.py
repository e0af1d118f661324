"""Data in memory give what their files give, and are checked as files are."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ckmr_ibm
from ckmr_ibm import InputError
from tests.methods.conftest import SMALL

pytestmark = pytest.mark.usefixtures("blank_figures")


@pytest.fixture(scope="module")
def folder(tmp_path_factory, blank_figures):
    out = tmp_path_factory.mktemp("stages")
    ckmr_ibm.simulate("coastal", changes=SMALL, seed=5, out=out)
    ckmr_ibm.genotype(out)
    ckmr_ibm.find_kin(out / "genotypes.vcf.gz", samples=out / "samples.csv", out=out)
    ckmr_ibm.fit(
        out / "scenario.toml", samples=out / "samples.csv", pairs=out / "pairs.csv", out=out
    )
    return out


def assert_same(first, second):
    first, second = (t.astype(object).where(t.notna(), None) for t in (first, second))
    assert first.to_dict("list") == second.to_dict("list")


def test_the_chain_gives_what_the_files_give(chain, folder):
    simulated, genotyped, kin, fit = chain
    stored = ckmr_ibm.load(folder)
    assert fit.converged and len(kin.pairs) > 20
    assert_same(stored.samples, simulated.samples)
    assert_same(stored.pairs, kin.pairs)
    assert_same(stored.estimates, fit.estimates)
    assert np.array_equal(stored.genotypes.calls, genotyped.genotypes.calls)
    assert (stored.seed, stored.scenario, stored.kinfinding) == (5, fit.scenario, kin.kinfinding)
    assert set(fit.warnings) <= set(stored.warnings)


def test_a_run_makes_its_genotypes_again(chain):
    results = pickle.loads(pickle.dumps(ckmr_ibm.run("coastal", changes=SMALL, seed=5)))
    assert np.array_equal(results.genotypes.calls, chain[1].genotypes.calls)
    assert_same(results.estimates.drop(columns="truth"), chain[3].estimates)


@pytest.mark.parametrize("form", ["array", "floats by locus", "frame", "letters"])
def test_genotypes_in_any_form(chain, form):
    from ckmr_ibm.commands.genotype_sources import load_genotypes

    genotypes = chain[1].genotypes
    calls, ids, format = genotypes.calls[:, :200], genotypes.sample_ids, None
    source, gaps = calls, np.where(calls < 0, np.nan, calls)
    if form == "floats by locus":
        source, format = gaps.T, "012-loci-in-rows"
    elif form == "frame":
        source = pd.DataFrame(gaps, ids, genotypes.locus_ids[:200])
    elif form == "letters":
        source = np.array(["A/A", "A/G", "G/G", ""])[calls]
    read = load_genotypes(source, format, ids)
    assert read.sample_ids == ids
    flipped = np.array([names[0] == "G" for names in read.alleles]) & (form == "letters")
    assert np.array_equal(np.where(flipped & (calls >= 0), 2 - read.calls, read.calls), calls)


def test_bad_genotypes_are_refused(chain):
    simulated, genotypes = chain[0], chain[1].genotypes
    wrong = genotypes.calls.copy()
    wrong[3, 7] = 5
    for source, message in (
        (wrong, "'5'"),
        (replace(genotypes, calls=wrong), "has a call that its alleles cannot give"),
        (replace(genotypes, calls=wrong[1:]), "a row for each sample id"),
        (wrong[1:], "in the same order"),
        (wrong[0], "has 1 dimensions"),
        (simulated, "is not a table"),
    ):
        with pytest.raises(InputError, match=message):
            ckmr_ibm.find_kin(source, samples=simulated.samples)


def test_a_table_is_read_as_its_file_is(tmp_path):
    from ckmr_ibm.commands.sources import readable
    from kinfinding.formats.tables.layouts import read_samples

    table = pd.DataFrame(
        {
            "Sample ID": [7.0, 8.0, 9.0],
            "Date": pd.to_datetime(["2019-03-01", "2020-12-31", None]),
            "sex": pd.Categorical(["female", "M", None]),
            "age": np.array([1, -(2**31), 3], np.int32),
            "length_mm": [1000.5, np.nan, 1e3 / 3],
        }
    )
    (tmp_path / "a.csv").write_text(
        "Sample ID,Date,sex,age,length_mm\n7,2019-03-01,female,1,1000.5\n8,2020-12-31,M,,\n"
        f"9,,,3,{1e3 / 3}\n"
    )
    from_file = read_samples(tmp_path / "a.csv")
    for source in (table, table.set_index("Sample ID"), table.to_dict("list")):
        assert_same(read_samples(readable(source, "samples")), from_file)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.assign(age=t["age"].mask(t.index == 2, -1)), "row 3, column 'age': '-1'"),
        (lambda t: t.assign(id="a"), "row 2, column 'id'"),
        (lambda t: t.drop(columns="id"), "the samples table: has no column 'id'"),
        (lambda t: t.head(0), "no rows"),
        (lambda t: pd.DataFrame(), "is empty"),
        (lambda t: t.to_numpy(), "is not a table with named columns"),
        (lambda t: {"id": ["a"], "age": [1, 2]}, "all of one length"),
    ],
)
def test_a_bad_table_is_refused(chain, change, message):
    with pytest.raises(InputError, match=message):
        ckmr_ibm.fit("coastal", samples=change(chain[0].samples), pairs=chain[2])


def test_pairs_without_their_quality_control_are_warned_of(chain):
    simulated, _, kin, fit = chain
    bare = ckmr_ibm.kin_counts(samples=simulated.samples, pairs=kin.pairs)
    assert "without its quality control" in bare.warnings[0]
    parts = {"pairs": kin.pairs, "kinfinding": kin.kinfinding, "qc_samples": kin.qc_samples}
    again = ckmr_ibm.fit(simulated.scenario, samples=simulated.samples, **parts)
    assert_same(again.estimates, fit.estimates)


def test_a_folder_knows_other_data_in_memory(chain, tmp_path):
    samples, kin = chain[0].samples, chain[2]
    for _ in range(2):
        ckmr_ibm.kin_counts(samples=samples, pairs=kin, by="cohort", out=tmp_path / "a.csv")
    with pytest.raises(InputError, match="other samples"):
        older = samples.assign(age=samples["age"] + 1)
        ckmr_ibm.kin_counts(samples=older, pairs=kin, by="cohort", out=tmp_path / "a.csv")


def test_results_show_themselves(chain):
    *_, kin, fit = chain
    assert "adult_survival" in repr(fit) and len(repr(fit).splitlines()) < 30
    shown = replace(fit, warnings=("<script>",))._repr_html_()
    assert "<table" in shown and "<script>" not in shown
    assert {"adults", "residuals"} <= fit.figures().keys() and "scores" in kin.figures()
    with pytest.raises(AttributeError, match="no table profiles"):
        _ = fit.profiles


def test_status_takes_results_and_tables(chain, folder):
    changes = {"status.trend.draws": 200}
    index = pd.DataFrame({"year": range(2000, 2012), "index": np.linspace(2, 1, 12)})
    alone = ckmr_ibm.status_trend(index, scenario={"status.generation_years": 4}, changes=changes)
    assert alone.folder is None and "trend" in alone.figures()
    results, files = (ckmr_ibm.status_trend(s, changes=changes) for s in (chain[0], folder))
    assert "truth" in results.estimates
    assert_same(results.estimates, files.estimates)


def test_a_stored_study_loads(tmp_path):
    scenario = ckmr_ibm.load_scenario("coastal", {**SMALL, "estimation.pairs": "true"})
    study = {"scenario": scenario, "replicates": 2, "report": {"year": 2028}}
    ckmr_ibm.run_study(study, out=tmp_path, workers=1)
    stored, unsaved = ckmr_ibm.load(tmp_path), ckmr_ibm.run_study(study, workers=1)
    for name in ("headline", "scores", "replicates"):
        assert_same(getattr(stored, name), getattr(unsaved, name))
    (tmp_path / "messages.csv").write_text("kind,message\n")
    assert "has been edited" in ckmr_ibm.load(tmp_path).warnings[0]
    with pytest.raises(InputError, match="Give a folder that ckmr wrote"):
        ckmr_ibm.load(tmp_path / "saved")
