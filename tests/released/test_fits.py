"""The fits that commit 961bef3 recorded still give its numbers."""

import json

import pandas as pd
import pytest

from tests.released import fits
from tests.released.conftest import unpacked


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    return unpacked("961bef3", tmp_path_factory.mktemp("released")) / "fits"


@pytest.mark.parametrize("name", fits.FITS)
def test_estimates_and_errors_agree(recorded, name):
    results = fits.fit(name, recorded)
    then = pd.read_csv(recorded / f"{fits.stem(name)}.csv").astype(
        {"year": "Int64", "note": object}
    )
    now = then[["quantity", "year"]].merge(results.estimates, how="left", validate="1:1")
    assert now["note"].tolist() == then["note"].fillna("").tolist()
    for column in ("estimate", "se", "lower", "upper"):
        assert now[column].tolist() == pytest.approx(
            then[column].tolist(), rel=1e-5, abs=1e-9, nan_ok=True
        ), column
    summary = json.loads((recorded / f"{fits.stem(name)}.json").read_text())
    assert summary.keys() <= results.summary["fit"].keys()
    assert sorted(results.summary["fit"]["warnings"]) == sorted(summary["warnings"])
    for key in ("aic", "negative_log_likelihood"):
        assert results.summary["fit"][key] == pytest.approx(summary[key], rel=1e-5)
