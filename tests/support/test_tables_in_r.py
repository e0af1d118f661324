import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from kinfinding.formats.tables.layouts import read_qc_samples
from kinfinding.formats.tables.reading import write_table

TRUTHS = pd.DataFrame(
    {
        "plain": [True, False, True],
        "nullable": pd.array([True, False, None], dtype="boolean"),
        "mixed": [np.True_, False, None],
    }
)


def test_truth_values_are_written_in_capitals(tmp_path):
    write_table(TRUTHS, tmp_path / "a.csv")
    rows = (tmp_path / "a.csv").read_text().splitlines()[1:]
    assert rows == ["TRUE,TRUE,TRUE", "FALSE,FALSE,FALSE", "TRUE,,"]
    assert pd.read_csv(tmp_path / "a.csv")["plain"].dtype == bool


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_r_reads_them_as_logical(tmp_path):
    write_table(TRUTHS, tmp_path / "a.csv")
    script = "d <- read.csv('a.csv'); cat(sapply(d, class), nrow(d[d$plain == TRUE, ]))"
    shown = subprocess.check_output(["Rscript", "-e", script], cwd=tmp_path, text=True)
    assert shown == "logical logical logical 2"


def test_both_spellings_are_read(tmp_path):
    (tmp_path / "qc.csv").write_text("id,kept\na,True\nb,False\nc,TRUE\nd,FALSE\n")
    assert read_qc_samples(tmp_path / "qc.csv")["kept"].tolist() == [True, False, True, False]
