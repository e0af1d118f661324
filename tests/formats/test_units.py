"""However a heading is spelt, its numbers are read rightly or not at all."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ckmr_ibm.status.catch_ratios import RATIO_COLUMNS
from ckmr_ibm.status.reconstruction import LANDINGS_COLUMNS
from ckmr_ibm.tables.catches import CATCHES, read_catches
from ckmr_ibm.tables.comparisons import COMPARISONS
from ckmr_ibm.tables.index import INDEX_COLUMNS, read_index
from kinfinding.formats.tables.columns import SAMPLES
from kinfinding.formats.tables.layouts import read_samples
from kinfinding.formats.tables.reading import read_table
from kinfinding.formats.text.in_memory import MemoryTable
from kinfinding.support.errors import InputError
from tests.formats.test_field_sheets import notes

POUND, VALUE = 0.45359237e-3, 120
WEIGHTS = {"t": 1, "MT": 1, "tonnes": 1, "metric tons": 1, "kg": 1e-3, "kilograms": 1e-3}
WEIGHTS |= {"lb": POUND, "lbs": POUND, "kt": 1e3, "grams": 1e-6, "million lb": 1e6 * POUND}
WEIGHTS |= {"thousand tonnes": 1e3, "1000 t": 1e3, "'000 t": 1e3, "x100 kg": 0.1, "10^3 kg": 1}
WEIGHTS |= dict.fromkeys(["cwt", "short tons", "lakh t", "Mlb", "M lb", "kg per set", "log t"])
AGES = {"years": 1, "yr": 1, "months": 1 / 12, "mo": 1 / 12, "days": 1 / 365.25}
AGES |= {"weeks": 7 / 365.25, "hours": None, "decades": None}
LENGTHS = {"cm": 1, "mm": 0.1, "m": 100, "in": 2.54, "inches": 2.54, "ft": None, "kg": None}
SHARES = {"%": 0.01, "pct": 0.01, "percent": 0.01, "per cent": 0.01, "ppm": None}
RATIOS = SHARES | {"kg per t": 1e-3, "kg/t": 1e-3, "kg t": 1e-3, "kg/100 kg": 0.01, "kg": None}
COUNTS = {"thousands": 1e3, "millions": 1e6, "x1000": 1e3, "%": None, "kg": None}
QUANTITIES = [
    (CATCHES, "tonnes", ["catch", "landings"], WEIGHTS),
    (CATCHES, "numbers", ["numbers", "catch number"], COUNTS),
    (LANDINGS_COLUMNS, "target_tonnes", ["target", "target catch"], WEIGHTS),
    (SAMPLES, "age", ["age", "age at capture"], AGES),
    (SAMPLES, "length_cm", ["length"], LENGTHS),
    (COMPARISONS, "comparisons", ["comparisons"], COUNTS),
    (INDEX_COLUMNS, "cv", ["cv", "index cv"], SHARES),
    (INDEX_COLUMNS, "generation_years", ["generation"], AGES),
    (RATIO_COLUMNS, "ratio", ["ratio"], RATIOS),
]
FORMS = ["{} {}", "{} ({})", "{} [{}]", "{} in {}", "{}, {}", "{}({})"]
STYLES = [
    str,
    str.upper,
    str.title,
    lambda text: text.replace(" ", "_"),
    lambda text: text.replace(" ", "-"),
    lambda text: text.replace(" ", "\xa0"),
    lambda text: text.title().replace(" ", ""),
    lambda text: text.replace(" ", ""),
    lambda text: text.upper().replace(" ", ""),
    lambda text: text.translate(str.maketrans(" ()[],", "......")),  # As R mends a name.
]


def outcome(columns, name, heading, named):
    """The number and the warnings, or None if the heading is refused or left unread."""
    source = MemoryTable("x", pd.DataFrame({"row": ["a"], heading: [VALUE]}))
    try:
        own = [column for column in columns if column.name == name]
        table = read_table(source, own, rename={name: heading} if named else None)
    except InputError as error:
        assert heading.replace("\xa0", r"\xa0") in str(error)
        return None
    return (table[name][0], notes(table)) if name in table.attrs["headings"] else None


@settings(max_examples=600, derandomize=True, deadline=None)
@given(st.data())
def test_no_spelling_of_a_unit_is_misread(data):
    columns, name, stems, units = data.draw(st.sampled_from(QUANTITIES))
    stem, unit, form, style, named = (
        data.draw(st.sampled_from(list(options)))
        for options in (stems, units, FORMS, STYLES, [False, True])
    )
    heading = style(form.format(stem, unit))
    found = outcome(columns, name, heading, named)
    if units[unit] is None:
        assert found is None, heading
    else:
        assert found and found[0] == pytest.approx(VALUE * units[unit]), heading


@pytest.mark.parametrize(
    ("heading", "size"),
    [
        ("SWOKG", 1e-3),
        ("KgMako", 1e-3),
        ("ALB", 1),
        ("Mako (dressed kg)", 1e-3),
        ("Area 51 (t/yr)", 1),
        ("Catch (t, 2019)", 1),
        ("Mako (10³ t)", 1e3),
        ("Catch (baskets)", None),
        ("Catch in bushels", None),
        ("Catch (50 kg)", None),
        ("Catch (kg or t)", None),
        ("Catch (10^-3 t)", None),
    ],
)
def test_the_unit_of_a_heading_that_the_user_names(heading, size):
    found = outcome(CATCHES, "tonnes", heading, named=True)
    assert found is None if size is None else found[0] == pytest.approx(VALUE * size)


def test_a_word_that_may_be_a_unit_is_named():
    assert "If 'piculs' is another unit" in outcome(CATCHES, "tonnes", "catch_piculs", True)[1]


def test_headings_and_ages_of_field_sheets(saved):
    table = read_samples(saved("Survey of 2020\nShark ID,Haul ID,AgeMonths\na,h,<1\nb,h,60\n"))
    assert table[["id", "haul", "age"]].to_numpy().tolist() == [["a", "h", 0], ["b", "h", 5]]
    assert read_catches(saved("Landings by year\nYear,Catch (MT)\n2001,5\n"))["tonnes"][0] == 5


def test_a_cv_in_per_cent(saved):
    np.testing.assert_allclose(read_index(saved("year,index,CV (%)\n2001,1,20\n"))["cv"], 0.2)
    assert "all under 1%" in notes(read_index(saved("year,index,CV (%)\n2001,1,0.2\n")))
    with pytest.raises(InputError, match=r"Write 20% as 0\.2"):
        read_index(saved("year,index,CV....\n2001,1,20\n"))
