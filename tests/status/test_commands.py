from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

import ckmr_ibm
from ckmr_ibm.cli.status import app
from ckmr_ibm.commands import publisher
from ckmr_ibm.commands.status import assessments as commands
from ckmr_ibm.status.regions import regions
from ckmr_ibm.status.series import catch_series, index_series
from ckmr_ibm.tables.index import read_index
from kinfinding.support.errors import InputError
from tests.status import own_models as own

QUICK = {"status.production.draws": 200}
INDEX = "year,index\n2000,3\n2001,2\n2002,1\n"


@pytest.fixture
def no_reports(monkeypatch):
    """Drawing takes most of the time, and other tests cover it."""
    monkeypatch.setattr(publisher, "_draw", lambda *_: None)


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fitted")
    changes = {"population.females": 10_000, "sampling.per_year": 200}
    ckmr_ibm.simulate("mako-ideal", out=folder, changes=changes)
    pairs = pd.read_csv(folder / "truth/pairs.csv").query("kin in ('POP', 'HSP')")
    pairs[["id_1", "id_2", "kin"]].to_csv(folder / "pairs.csv", index=False)
    tables = {name: folder / f"{name}.csv" for name in ("samples", "pairs", "catches")}
    ckmr_ibm.fit(
        folder / "scenario.toml", out=folder, catch_at_age=folder / "catch_at_age.csv", **tables
    )
    return folder


@pytest.fixture
def stock():
    rng, tonnes = np.random.default_rng(1), 6000 * own.RISING
    biomass = own.schaefer_biomass(0.03, 200e3, 0.8, 0.02, tonnes, rng)
    indices = {name: own.index_table(biomass, 0.1, rng)["index"].round(1) for name in "ab"}
    return own.catch_table(tonnes.round()).assign(**indices)


def saved(table, path):
    table.to_csv(path, index=False)
    return path


def run(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


@pytest.mark.parametrize(
    ("method", "figure", "quantity"),
    [
        ("growth-rate", "growth_rate", "r"),
        ("catch-only", "kobe", "f_fmsy"),
        ("production", "trajectory", "b_bmsy"),
        ("trend", "trend", "change_percent"),
    ],
)
def test_each_command_on_a_simulated_folder(fitted, tmp_path, method, figure, quantity):
    assert quantity in run(method, fitted, "--out", tmp_path)
    estimates = pd.read_csv(tmp_path / "estimates.csv")
    assert list(estimates.columns[:6]) == ["quantity", "year", "estimate", "se", "lower", "upper"]
    assert (tmp_path / f"{figure}.png").read_bytes().startswith(b"\x89PNG")
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "data:image/png" in report
    assert ("that chance mostly repeat the prior" in report) == (method == "catch-only")
    if method != "growth-rate":
        assert 0.8 < estimates.set_index("quantity").loc["biomass_change", "truth"] < 1.2


def test_risk_from_a_fit_rises_with_the_catch(fitted, tmp_path):
    run("risk", fitted, "--out", tmp_path, "--set", "status.risk.draws=200")
    table = pd.read_csv(tmp_path / "risk.csv")
    recent = pd.read_csv(fitted / "catches.csv").query("2028 <= year <= 2030")["tonnes"].mean()
    assert table["catch"].tolist() == pytest.approx(recent * np.arange(5) / 2, rel=0.01)
    assert table["risk"].is_monotonic_increasing
    assert table["risk"].iloc[0] < 0.2 < 0.8 < table["risk"].iloc[-1]
    assert (tmp_path / "risk.png").exists()


def test_saved_settings_repeat_a_run(no_reports, tmp_path, stock):
    first = ckmr_ibm.status_risk("duarte-2018", out=tmp_path / "a", changes={"draws": 200})
    again = ckmr_ibm.status_risk(tmp_path / "a/settings.toml", out=tmp_path / "b")
    assert first.tables["risk"].equals(again.tables["risk"])
    assert first.tables["risk"]["case"].tolist()[:3] == ["Scn-0", "Scn-CE", "Scn-1"]

    cmsy = partial(commands.status_catch_only, saved(stock, tmp_path / "stock.csv"))
    first = cmsy(out=tmp_path / "c", changes={"status.r_range": [0.008, 0.048]})
    again = cmsy(out=tmp_path / "d", scenario=tmp_path / "c/settings.toml")
    assert first.tables["estimates"].equals(again.tables["estimates"])
    with pytest.raises(InputError, match="holds a different run"):
        cmsy(out=tmp_path / "c")
    other = cmsy(out=tmp_path / "d", scenario=tmp_path / "c/settings.toml", seed=2, force=True)
    assert not first.tables["estimates"].equals(other.tables["estimates"])


def test_wide_long_and_separate_indices_agree(no_reports, tmp_path, stock):
    path = saved(stock, tmp_path / "stock.csv")
    long = stock.melt("year", ["a", "b"], var_name="series", value_name="index")
    files = [
        saved(rows[["year", "index"]], tmp_path / f"{n}.csv") for n, rows in long.groupby("series")
    ]
    fit = partial(commands.status_production, path, out=tmp_path / "o", changes=QUICK, force=True)
    wide = fit(columns={"index": "a,b"}).tables["estimates"]
    assert {"index_sd[a]", "index_sd[b]"} <= set(wide["quantity"])
    assert wide.equals(fit(index=saved(long[::-1], tmp_path / "long.csv")).tables["estimates"])
    assert wide.equals(fit(index=files).tables["estimates"])
    assert any("'b' were not used" in w for w in fit(columns={"index": "a"}).warnings)


def test_regions_with_areas(tmp_path, stock):
    table = stock.melt("year", ["a", "b"], var_name="region", value_name="index")
    table["region"] = table["region"].map({"a": "<b>North $", "b": "=South $^$ [x]"})
    table = table.assign(area=np.repeat([3, 1], 45), generation_years=np.repeat([25, 10], 45))
    run("trend", saved(table, tmp_path / "index.csv"), "--out", tmp_path / "out")
    listing = pd.read_csv(tmp_path / "out/red_list.csv")
    assert listing["region"].iloc[-1] == "Global"
    assert listing["EN"][2] == pytest.approx(listing["EN"][:2] @ [0.75, 0.25], abs=0.02)
    assert not listing["region"].str.startswith("=").any()
    assert "<b>North" not in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    with pytest.raises(InputError, match="Keep one of them"):
        changes = {"status.generation_years": 5}
        commands.status_trend(tmp_path / "index.csv", out=tmp_path / "both", changes=changes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (INDEX + "2002,4\n", "2002 is given twice"),
        (INDEX + "2003,0\n", "2003 is not above 0"),
        (INDEX + ",5\n", "has no year"),
        ("year,index\n2000,1\n2001,2\n", "at least 3 years"),
        ("year,index,cv\n2000,3,20\n2001,2,20\n2002,1,20\n", "Write 20% as 0.2"),
        ("year,index\n", "no index value"),
        ("year,index,fleet\n2000,3,Spain\n2001,2,SPAIN\n", "both 'Spain' and 'SPAIN'"),
        ("year,index,area\n2000,3,1\n2001,2,2\n2002,1,1\n", "more than one area"),
        ("year,index,region\n2000,3,A\n2001,2,\n2002,1,A\n", "some rows have a region"),
        ("year,index,region\n2000,3,A\n2001,2,A\n2002,1,A\n,,B\n", "no area above 0"),
    ],
)
def test_bad_index_files(tmp_path, text, message):
    (tmp_path / "index.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        regions(read_index(tmp_path / "index.csv"), 10, "index.csv")


def test_a_year_without_a_cv_takes_the_mean():
    table = pd.DataFrame({"year": [3, 1, 2], "index": 1.0, "cv": [0.3, 0.1, np.nan]})
    assert index_series(table).variance == pytest.approx(np.log([1.01, 1.04, 1.09]))


def test_bad_requests(tmp_path, stock):
    path, out = saved(stock.rename(columns={"a": "index"}), tmp_path / "stock.csv"), tmp_path / "o"
    gap, short = (
        saved(stock.drop(index=7), tmp_path / "g.csv"),
        saved(stock[9:], tmp_path / "s.csv"),
    )
    cmsy = partial(commands.status_catch_only, path)
    requests = {
        "no catch for '1978'": partial(commands.status_catch_only, gap),
        "but catches only from 1980": partial(commands.status_production, short, index=path),
        "needs a generation length": partial(commands.status_trend, path),
        "catch-only does not use it": partial(cmsy, changes=QUICK),
        "is not a range": partial(cmsy, changes={"status.r_range": [0.1, 0.01]}),
        "Give shares": partial(cmsy, changes={"status.initial_depletion": [70, 90]}),
        "no such column is read": partial(cmsy, columns={"index": "b"}),
        "has no fit.json": partial(ckmr_ibm.status_risk, tmp_path),
        "no such file or folder": partial(ckmr_ibm.status_risk, "duarte"),
    }
    for message, request in requests.items():
        with pytest.raises(InputError, match=message):
            request(out=out)
    assert not out.exists()


VALUES = st.one_of(st.just(np.nan), st.floats(0, 1e6))


@given(st.lists(st.tuples(st.integers(2000, 2008), VALUES), max_size=9, unique_by=lambda r: r[0]))
def test_any_table_keeps_its_values_with_their_years_or_is_refused(rows):
    table = pd.DataFrame(rows, columns=["year", "tonnes"]).astype({"tonnes": float})
    known = {year: value for year, value in rows if not np.isnan(value)}
    try:
        catches = catch_series(table)
    except InputError:
        assert len(known) < 5 or not any(known.values()) or np.ptp(list(known)) >= len(known)
    else:
        assert dict(zip(catches.years, catches.tonnes, strict=True)) == known
    try:
        indices = index_series(table.rename(columns={"tonnes": "index"}))
    except InputError:
        assert len(known) < 3 or not all(known.values())
    else:
        assert dict(zip(indices.years, np.exp(indices.logs), strict=True)) == pytest.approx(known)
