"""A damaged or oversized file gives `InputError` or a sound result, and never another error."""

import contextlib
import gzip

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ckmr_ibm.tables.catches import read_catches
from ckmr_ibm.tables.comparisons import read_comparisons
from ckmr_ibm.tables.compositions import read_catch_at_age
from kinfinding.formats.genotypes.reading import FORMATS, read_genotypes
from kinfinding.formats.tables import layouts
from kinfinding.formats.text import files as text
from kinfinding.formats.text import limits
from kinfinding.formats.text.files import read_text
from kinfinding.support.errors import InputError
from tests.formats.examples import LAYOUTS, TEXT_LAYOUTS, simulate, write_layout
from tests.formats.test_layouts_agree import as_workbook

SCRAPS = [bytes([b]) for b in b'\n\t,;" /|.-*:#0129\0\xff']
SCRAPS += [b"", b"NA", b"Pop\n", b"9" * 30, b"9" * 5000, "²".encode(), "٣".encode(), b"\xff\xfe"]
EDITS = st.lists(
    st.tuples(
        st.integers(0, 10**6),
        st.sampled_from([0, 1, 1, 3, 30, 10**6]),
        st.sampled_from(SCRAPS) | st.binary(max_size=4),
    ),
    min_size=1,
    max_size=4,
)
TABLES = {
    layouts.read_samples: "id,date,sex,age,cohort,region\na,2019-03-04,F,1.5,2018,N\nb,2020,M,,,\n",
    layouts.read_pairs: "id_1,id_2,kin,plod,via\na,b,HSP,31.5,mother\na,c,POP,80,\n",
    read_comparisons: "cohort_1,cohort_2,comparisons,hsp\n2001,2002,1000,3\n",
    read_catches: "year;tonnes\n2001;1,5\n2002;1.200\n",
    read_catch_at_age: "year,sex,age,count\n2001,F,1,20\n",
    layouts.read_pedigree: "id,mother,father,sex,birth_year\na,,,F,1\nb,a,,M,9\n",
    layouts.read_qc_samples: "id,kept,reason\na,True,\nb,False,missing\n",
}


def damaged(content, edits):
    for where, length, scrap in edits:
        at = where % (len(content) + 1)
        content = content[:at] + scrap + content[at + length :]
    return content


def read_or_refuse(path, format=None):
    with contextlib.suppress(InputError):
        read = read_genotypes(path, format=format)
        assert read.calls.shape == (len(set(read.sample_ids)), len(set(read.locus_ids)))
        assert read.calls.min() >= -1
        assert (read.calls < read.num_alleles * (read.num_alleles + 1) // 2).all()


@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=12)
@given(edits=EDITS, format=st.none() | st.sampled_from(FORMATS))
def test_damaged_genotypes(layout, edits, format, tmp_path):
    path = write_layout(simulate(4, 5, missing=0.05), layout, tmp_path)
    files = sorted(tmp_path.iterdir())
    victim = files[edits[0][0] % len(files)]
    victim.write_bytes(damaged(victim.read_bytes(), edits))
    read_or_refuse(path)
    read_or_refuse(path, format)


@pytest.mark.parametrize("reader", TABLES)
@given(edits=EDITS)
def test_damaged_tables(reader, edits, saved):
    with contextlib.suppress(InputError):
        assert len(reader(saved(damaged(TABLES[reader].encode(), edits))).columns) > 1


@pytest.mark.parametrize("pack", [as_workbook, lambda text: gzip.compress(text.encode("utf-16"))])
@given(edits=EDITS)
def test_damaged_containers(pack, edits, saved):
    read_or_refuse(saved(damaged(pack(TEXT_LAYOUTS["012"](simulate(4, 5))), edits)))


@settings(max_examples=200)
@given(
    st.lists(st.sampled_from([*SCRAPS, b"id", b"AlleleID,SNP", b"A/G"]), max_size=25),
    st.sampled_from(FORMATS),
)
def test_noise(saved, scraps, format):
    path = saved(b"".join(scraps))
    read_or_refuse(path)
    read_or_refuse(path, format)
    with contextlib.suppress(InputError):
        assert layouts.read_samples(path)["id"].is_unique


@pytest.mark.parametrize("layout", TEXT_LAYOUTS)
def test_a_cut_in_the_last_line_is_never_silent(layout, saved):
    data = simulate(12, 12, missing=0)
    whole = TEXT_LAYOUTS[layout](data)
    for lost in (2, 3, 4, 5, 7, 11, 18):
        with contextlib.suppress(InputError):
            read = read_genotypes(saved(whole[:-lost]))
            assert np.array_equal(read.calls, data.calls) or read.warnings, lost


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("limit", ["MAX_SAMPLES", "MAX_LOCI", "MAX_CALLS", "MAX_LINE"])
def test_limits(layout, limit, data, tmp_path, monkeypatch):
    path = write_layout(data, layout, tmp_path)
    monkeypatch.setattr(limits, limit, 10)
    with pytest.raises(InputError, match=r"than 10 .*the limit"):
        read_genotypes(path)


@pytest.mark.parametrize(
    ("limit", "reader", "pack"),
    [
        ("MAX_ROWS", layouts.read_samples, str),
        ("MAX_CELLS", read_genotypes, str),
        ("MAX_ALLELES", read_genotypes, str),
        ("MAX_TEXT", read_text, str),
        ("MAX_SHEET_CELLS", layouts.read_samples, as_workbook),
        ("MAX_WORKBOOK", layouts.read_samples, as_workbook),
    ],
)
def test_other_limits(limit, reader, pack, data, saved, monkeypatch):
    monkeypatch.setattr(limits, limit, 1)
    with pytest.raises(InputError, match="limit"):
        reader(saved(pack(TEXT_LAYOUTS["letters"](data))))


@pytest.mark.parametrize("layout", ["vcf", "012-by-locus", "hapmap", "dart-two-row", "genepop"])
def test_a_limit_is_refused_before_the_file_is_read(layout, saved, monkeypatch):
    """The last line is damaged, so a reader that got that far would give another error."""
    lines = TEXT_LAYOUTS[layout](simulate(24, 600)).replace("id,", "locus,").splitlines(True)
    path = saved(gzip.compress("".join([*lines[:-1], lines[-1][:-30] + "\n"]).encode()))
    monkeypatch.setattr(text, "_BLOCK_CHARACTERS", 3000)
    monkeypatch.setattr(limits, "MAX_LOCI", 599)
    with pytest.raises(InputError, match="more than 599 loci"):
        read_genotypes(path)
    monkeypatch.setattr(limits, "MAX_LOCI", 600)
    assert read_genotypes(saved("".join(lines))).num_loci == 600


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("limit", [20_000, 59_999, 60_000, 100_000])
def test_the_rest_of_a_huge_file_is_estimated(pack, limit, saved, monkeypatch):
    rows = np.random.default_rng(1).integers(10**8, 10**9, 60_000)
    path = saved(pack("".join(f"{row}\n" for row in rows).encode()))
    monkeypatch.setattr(text, "_BLOCK_CHARACTERS", 10_000)
    monkeypatch.setattr(text, "_FEWEST_COUNTED", 200_000)
    monkeypatch.setattr(limits, "MAX_LOCI", limit)
    lines, read = text.Lines(path), 0
    lines.check_count = lambda count: limits.check_size(path, 1, count)
    with contextlib.suppress(InputError):
        for _ in lines:
            read += 1
    assert read == 60_000 if limit >= 60_000 else read < 20_000
