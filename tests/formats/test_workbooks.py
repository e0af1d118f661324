import re
import zipfile

import openpyxl
import pytest
from openpyxl.styles import Font

from kinfinding.formats.tables import layouts
from kinfinding.support.errors import InputError

ROWS = [["id", "sample_year", "age"], ["A", 2019, 1], ["B", 2019, 2], ["C", 2020, 3]]


def book_of(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return book


@pytest.fixture
def read(tmp_path):
    def save_and_read(book, edit=lambda xml: xml):
        book.save(tmp_path / "saved.xlsx")
        with (
            zipfile.ZipFile(tmp_path / "saved.xlsx") as saved,
            zipfile.ZipFile(tmp_path / "x.xlsx", "w") as edited,
        ):
            for name in saved.namelist():
                edited.writestr(name, edit(saved.read(name)))
        return layouts.read_samples(tmp_path / "x.xlsx")

    return save_and_read


def test_the_visible_sheet_with_the_columns_is_read(read):
    old = [ROWS[0], ["A", 1999, 9]]
    book = book_of(notes=[["Name", "Mako survey"], ["id", "the tag"]], old=old, samples=ROWS)
    book["old"].sheet_state = "hidden"
    table = read(book)
    assert table["age"].tolist() == [1, 2, 3]
    assert "only the sheet 'samples' was read, and not 'notes', 'old'" in table.attrs["warnings"][0]


@pytest.mark.parametrize(
    ("value", "saved_value", "message"),
    [
        ("#REF!", b"", "spreadsheet's error"),
        ("#DIV/0!", b"", "spreadsheet's error"),
        ("=B3-2015", b"", "never calculated"),
        ("=B3-2015", b"0", "never calculated"),
    ],
)
def test_a_faulty_cell_is_named(value, saved_value, message, read):
    book = book_of(samples=ROWS)
    book["samples"]["C3"] = value
    with pytest.raises(InputError, match=f"cell C3, column 'age'.*{message}"):
        read(book, lambda xml: re.sub(rb"<v ?/>|<v></v>", b"<v>%b</v>" % saved_value, xml))


def test_faults_that_do_not_matter(read):
    book = book_of(samples=[[*row, "#REF!" if row[0] != "id" else "other"] for row in ROWS])
    book["samples"]["C2"], book["samples"]["C3"] = "=B2-2015", "#N/A"
    table = read(book, lambda xml: re.sub(rb"<v ?/>|<v></v>", b"<v>4</v>", xml))
    assert table["age"].fillna(-1).tolist() == [4, -1, 3]
    assert "cell C3: #N/A" in table.attrs["warnings"][0]


def test_merged_cells(read):
    book = book_of(samples=[["Survey"], *ROWS])
    book["samples"].merge_cells("A1:C1")
    book["samples"].merge_cells("B3:B4")
    table = read(book)
    assert table["sample_year"].tolist() == [2019, 2019, 2020]
    assert "'B3:B4' are merged" in table.attrs["warnings"][0]
    book["samples"].merge_cells("C4:C5")
    with pytest.raises(InputError, match="C4:C5 are merged"):
        read(book)


def test_far_cells(read):
    book = book_of(samples=ROWS)
    book["samples"]["CZ1048576"].font = Font(bold=True)
    assert len(read(book)) == 3
    book["samples"]["E1000000"] = " "
    with pytest.raises(InputError, match="something in E1000000"):
        read(book, lambda xml: re.sub(rb'<dimension ref="[^"]*"', b'<dimension ref="A1:C4"', xml))
