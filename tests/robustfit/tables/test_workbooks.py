import datetime
import zipfile

import openpyxl
import pandas as pd
import pytest
import xlwt
from numpy.testing import assert_array_equal

from robustfit import InputError
from robustfit.tables import load_table, read_table

ROWS = [["x", "y"], [1, 0.1], [2, 1.234], [3, -7]]


def save(path, sheets):
    """Write sheets of rows, with each table starting at C3."""
    if path.suffix == ".xls":
        book = xlwt.Workbook()
        for name, rows in sheets.items():
            sheet = book.add_sheet(name)
            for row, cells in enumerate(rows, 2):
                for column, cell in enumerate(cells, 2):
                    sheet.write(row, column, cell)
        book.save(path)
        return path
    with pd.ExcelWriter(path) as writer:
        for name, rows in sheets.items():
            pd.DataFrame(rows).to_excel(writer, sheet_name=name, startrow=2, startcol=2, header=False, index=False)
    return path


@pytest.mark.parametrize("suffix", [".xlsx", ".xls", ".ods"])
def test_a_table_in_mid_sheet_behind_a_page_of_notes(tmp_path, suffix):
    sheets = {"Notes": [["Made by", "Ann"], ["Version", 2]], "Data": [["A title", None], *ROWS]}
    table = load_table(save(tmp_path / f"book{suffix}", sheets))
    assert_array_equal(table.numbers("y"), [0.1, 1.234, -7])
    assert "sheet 'Data'" in table.notes[0]
    assert "sheet row 4" in table.notes[1]


def test_choosing_a_sheet(tmp_path):
    path = save(tmp_path / "book.xlsx", {"First": ROWS, "Second": [["u", "v"], *ROWS[1:]]})
    assert load_table(path).names == ("x", "y")
    assert load_table(path, model="v ~ u").names == ("u", "v")
    assert read_table(path, sheet="second").names == read_table(path, sheet=2).names == ("u", "v")
    with pytest.raises(InputError, match="Did you mean 'Second'"):
        read_table(path, sheet="Secnod")


def test_dates_text_numbers_and_merged_cells(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["group", "day", "clock", "y"])
    book.active.append(["a", datetime.date(2025, 1, 1), datetime.time(0, 1), 1.234])
    book.active.append([None, datetime.datetime(2025, 1, 2, 12), datetime.time(0, 2), "2,5"])
    book.active.merge_cells("A2:A3")
    book.save(tmp_path / "named.csv")
    table = load_table(tmp_path / "named.csv")
    assert_array_equal(table.column("group").values, [0, 0])
    assert_array_equal(table.numbers("day"), [0, 1.5])
    assert_array_equal(table.numbers("clock"), [60, 120])
    assert_array_equal(table.numbers("y"), [1.234, 2.5])


def test_a_cell_in_a_far_corner_is_refused_but_a_far_format_is_not(tmp_path):
    book = openpyxl.Workbook()
    for row in ROWS:
        book.active.append(row)
    book.active["XFD9999"].number_format = "0.0"
    book.save(tmp_path / "format.xlsx")
    assert len(load_table(tmp_path / "format.xlsx")) == 3
    book.active["XFD9999"] = 1
    book.save(tmp_path / "value.xlsx")
    with pytest.raises(InputError, match="9,999 rows by 16,384 columns"):
        load_table(tmp_path / "value.xlsx")


def test_repeated_cells_count_towards_the_limit(tmp_path):
    with zipfile.ZipFile(tmp_path / "book.ods", "w") as archive:
        archive.writestr(
            "content.xml",
            '<table:table><table:table-row table:number-rows-repeated="1000000">'
            '<table:table-cell table:number-columns-repeated="1000" office:value="1"/></table:table-row></table:table>',
        )
    with pytest.raises(InputError, match="20,000,000 cells"):
        load_table(tmp_path / "book.ods")


def test_the_unpacked_size_is_limited(tmp_path, monkeypatch):
    monkeypatch.setattr("robustfit.tables.limits.MAX_UNPACKED_BYTES", 10_000)
    with pytest.raises(InputError, match=r"Unpacked.*limit"):
        load_table(save(tmp_path / "book.xlsx", {"Data": ROWS}))


@pytest.mark.parametrize("suffix", [".xlsx", ".xls", ".ods"])
def test_a_truncated_workbook(tmp_path, suffix):
    path = save(tmp_path / f"book{suffix}", {"Data": ROWS})
    path.write_bytes(path.read_bytes()[:700])
    with pytest.raises(InputError, match="damaged"):
        load_table(path)
