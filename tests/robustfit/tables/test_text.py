"""One small table, written as people and programs write it."""

import gzip
import io

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from robustfit import InputError
from robustfit.tables import load_table, read_table

X, Y = [1, 2, 3, 4], [0.5, -1.25, 1234.5, 8]
CLEAN = "x,y\n1,0.5\n2,-1.25\n3,1234.5\n4,8\n"
BODY = CLEAN.removeprefix("x,y\n")
GERMAN = CLEAN.replace(",", ";").replace(".", ",")

FORMS = {
    "clean": CLEAN,
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "doubled line ends": CLEAN.replace("\n", "\r\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "dos end mark": CLEAN + "\x1a",
    "tabs": CLEAN.replace(",", "\t"),
    "uneven tabs": "x\ty\n1\t\t0.5\n2\t-1.25\n3\t1234.5\n4\t\t8\n",
    "semicolons": CLEAN.replace(",", ";"),
    "bars": CLEAN.replace(",", "|"),
    "single spaces": CLEAN.replace(",", " "),
    "comma and space": CLEAN.replace(",", ", "),
    "aligned": "  x        y\n  1      0.5\n  2    -1.25\n  3   1234.5\n  4        8\n",
    "aligned with a rule": "x    y\n---  ------\n1    0.5\n2    -1.25\n3    1234.5\n4    8\n",
    "aligned with words": "my site  x  y\nNew York 1  0.5\nRome     2  -1.25\nOslo     3  1234.5\nSan José 4  8\n",
    "aligned with a gap": "x  z       y\n1  7     0.5\n2      -1.25\n3  9  1234.5\n4  7       8\n",
    "printed by pandas": "   x        y\n0  1     0.50\n1  2    -1.25\n2  3  1234.50\n3  4     8.00\n",
    "written by pandas": ",x,y\n0,1,0.5\n1,2,-1.25\n2,3,1234.5\n3,4,8.0\n",
    "written by R": '"x" "y"\n"1" 1 0.5\n"2" 2 -1.25\n"3" 3 1234.5\n"4" 4 8\n',
    "written by numpy": "# run 4\n# x y\n1.0e+00 5.0e-01\n2.0e+00 -1.25e+00\n3.0e+00 1.2345e+03\n4.0e+00 8.0e+00\n",
    "commented header": "#x,y\n" + BODY,
    "fortran": "x y\n1 5.0D-01\n2 -1.25D+00\n3 1.2345D+03\n4 8.0D+00\n",
    "markdown": "```\n| x | y |\n|---|--:|\n| 1 | 0.5 |\n| 2 | -1.25 |\n| 3 | 1234.5 |\n| 4 | 8 |\n```\n",
    "decimal comma": GERMAN,
    "decimal comma and tabs": GERMAN.replace(";", "\t"),
    "decimal comma and spaces": GERMAN.replace(";", " "),
    "decimal comma in quotes": 'x,y\n1,"0,5"\n2,"-1,25"\n3,"1234,5"\n4,8\n',
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "thousands points": GERMAN.replace("1234", "1.234"),
    "thousands spaces": GERMAN.replace("1234", "1\u202f234"),
    "thousands apostrophes": CLEAN.replace("1234", "1'234"),
    "currency": 'x,y\n1,$0.50\n2,($1.25)\n3,"$1,234.50"\n4,$8.00\n',
    "percentages": "x,y\n1,50%\n2,-125%\n3,123450%\n4,800 %\n",
    "typographic minus": CLEAN.replace("-", "−"),
    "declared separator": "sep=:\n" + CLEAN.replace(",", ":"),
    "lines quoted whole": "".join(f'"{line}"\n' for line in CLEAN.split()),
    "title": "Run 4, bench 2\n\n" + CLEAN,
    "title with no gap": "Run 4, bench 2\n" + CLEAN,
    "padded title": "Calibration,\n,\n" + CLEAN,
    "title with semicolons": "Run; cold; 4\n" + CLEAN,
    "title above spaces": "Results of run 4 on 2025-01-02\n" + CLEAN.replace(",", " "),
    "settings": "Operator,Ann\nDate,2025-01-02\nPoints,4\n" + CLEAN,
    "settings above a wider table": "Model,A7\nGain,5\n\nid,x,y\n" + "".join(f"a,{row}\n" for row in BODY.split()),
    "many settings": "".join(f"key{number},{number}\n" for number in range(30)) + CLEAN,
    "settings that name the columns": "Columns,x,y\nUser,a,b\n" + CLEAN,
    "units in the cells": "x,y\n" + BODY.replace("\n", " mV\n"),
    "cells forced to text": "'x','y'\n" + BODY.replace("0.5", '="0.5"').replace("8", "'8"),
    "sums beside the table": CLEAN.replace("-1.25", "-1.25,,slope,3"),
    "comments": "# made by hand, twice\n// 1,2\n" + CLEAN.replace("3,", "# checked\n#9,9\n3,"),
    "units": "x,y\ns,mg/L\n" + BODY,
    "units in brackets": "x,y\n[days],(furlongs)\n" + BODY,
    "one unit": "x,y\n,mV\n" + BODY,
    "no units": "x,y\n-,-\n" + BODY,
    "units in the names": "x (s),Y [mV]\n" + BODY,
    "group names above": "Readings,\n" + CLEAN,
    "empty rows": "\n\nx,y\n\n1,0.5\n,\n2,-1.25\n  \n3,1234.5\n4,8\n,\n,\n",
    "empty columns": "".join(f",,{line.replace(',', ',,')},\n" for line in CLEAN.split()),
    "trailing separators on data only": "x,y\n" + BODY.replace("\n", ",\n"),
    "a remark beside a row": CLEAN.replace("-1.25", "-1.25,check this"),
    "line break in a cell": 'x,note,y\n1,"two\nlines",0.5\n2,,-1.25\n3,"a, b",1234.5\n4,,8\n',
    "repeated header": CLEAN.replace("3,", "x,y\n3,"),
    "totals and a footnote": CLEAN + "Total,1241.75\nSD,616\n\nSource: the lab\n",
    "names in capitals with spaces": " X , Y\u00a0\n" + BODY,
}


def table_of(text, model="", **options):
    stream = io.BytesIO(text if isinstance(text, bytes) else text.encode())
    return read_table(stream, **options) if options else load_table(stream, model=model)


@pytest.mark.parametrize("model", ["", "y ~ a*x"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_numbers(form, model):
    table = table_of(FORMS[form], model)
    assert_array_equal(table.numbers("x"), X)
    assert_array_equal(table.numbers("y"), Y)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(encoding):
    table = table_of(CLEAN.replace("y", "Größe µm").encode(encoding))
    assert table.names == ("x", "Größe µm")
    assert_array_equal(table.numbers("größe μm"), Y)


@pytest.mark.parametrize(
    ("name", "encoding"), [("Масса", "cp1251"), ("温度", "gbk"), ("ながさ", "cp932"), ("온도", "cp949")]
)
def test_other_scripts_are_recognised(name, encoding):
    assert table_of(CLEAN.replace("y", name).encode(encoding)).names == ("x", name)


@pytest.mark.parametrize(("name", "encoding"), [("długość", "cp1250"), ("Größe", "mac_roman"), ("μάζα", "cp1253")])
def test_the_model_settles_a_code_page(name, encoding):
    assert table_of(CLEAN.replace("y", name).encode(encoding), f"{name} ~ x").names == ("x", name)


def test_the_model_settles_which_row_is_the_header():
    assert table_of("x,y\nposition,signal\n" + BODY, "y ~ x").names == ("x", "y")
    assert table_of("Operator,Ann\nV,A\n" + BODY, "V ~ A").names == ("V", "A")
    assert table_of("x,y\ns,m\n" + BODY, "y ~ m*x + s").names == ("x", "y")
    assert table_of("% ethanol,y\n" + BODY, "y ~ `% ethanol`").names == ("% ethanol", "y")


def test_no_header():
    assert table_of(BODY).names == ("V1", "V2")
    assert_array_equal(table_of("Run four\n" + BODY).numbers("V2"), Y)
    assert_array_equal(table_of(BODY, "y ~ x").numbers("x"), X)
    assert_array_equal(table_of(BODY, names=["a", "b"]).numbers("b"), Y)
    assert_array_equal(table_of("1,\n" + BODY).numbers("V2"), [np.nan, *Y])


def test_one_column_with_decimal_commas():
    assert_array_equal(table_of("y\n0,5\n-1,25\n1234,5\n8\n").numbers("y"), Y)


def test_flags_overrule_detection():
    assert table_of("450,500\n" + BODY, header=1).names == ("450", "500")
    assert_array_equal(table_of("x,y\ns,1\n" + BODY, first_row=3).numbers("y"), Y)
    assert_array_equal(table_of(CLEAN.replace(",", "~"), delimiter="~").numbers("y"), Y)
    assert table_of(CLEAN.replace("y", "é").encode("cp850"), encoding="cp850").names == ("x", "é")


def test_what_was_detected_is_said():
    notes = " ".join(table_of(("Title\n" + GERMAN + "Summe;5\n").encode("utf-16")).notes)
    for fact in ("UTF-16", "semicolons", "starts on line 2", "line 7 ('Summe')"):
        assert fact in notes
    assert table_of(CLEAN).notes == ()
    assert table_of(FORMS["units"]).units == {"x": "s", "y": "mg/L"}


def test_all_other_columns_leaves_out_row_numbers_and_empty_columns():
    assert table_of(",x,remark,y\n0,1,,2\n1,3,,4\n").variables == ("x", "y")


def test_labels_that_look_like_comments_or_statistics_are_data():
    assert table_of("id,y\n#1,5\n#2,6\nMax,7\nSD,8\n").column("id").levels == ("#1", "#2", "Max", "SD")


@pytest.mark.parametrize("row", range(4))
@pytest.mark.parametrize("cells", ["oops,1", "1,oops", "####,1", "1,<0.05", "oops,"])
def test_a_word_among_numbers_is_refused_in_any_row(row, cells):
    lines = BODY.split()
    lines.insert(row, cells)
    table = table_of("x,y\n" + "\n".join(lines))
    name, word = next((name, cell) for name, cell in zip("xy", cells.split(","), strict=True) if cell != "1")
    with pytest.raises(InputError, match=f"Row {row + 1}, column '{name}': '{word}'"):
        table.column(name)


def test_a_whole_row_of_words_among_the_data_is_refused():
    with pytest.raises(InputError, match="Row 3, column 'y': 'failed'"):
        table_of(CLEAN.replace("3,", "sensor,failed\n3,")).column("y")


def test_a_fault_in_an_unused_column_is_harmless():
    assert_array_equal(table_of("x,z,z,w\n1,1,1,a\n2,2,2,5\n").numbers("x"), [1, 2])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        (" \n\n", "empty"),
        ("x,y\n", "no rows"),
        (CLEAN.replace("1234.5", "1,234.5"), "line 4 has 3 cells"),
        (CLEAN.replace("\n", ",\n").replace("1234.5", "1,234.5"), "line 4 has 3 cells"),
        (CLEAN + ",oops", "Row 5, column 'y'"),
        ("x,y\n1,5 mg\n2,6 g\n", "'6 g' is not a number"),
        ("x,y\n1,<5\n2,>6\n", "'<5' is not a number"),
        ("x,y\n1,0,5\n2,1,5\n3,2,5\n", "line 2 has 3 cells"),
        ('x,id,y\n1,a,2\n2,"b,3\n3,c,4\n4,d,5\n', "quote opens on line 3"),
        ('x,id,y\n1,a,2\n2,"b,3\n3,c",4\n4,d,5\n', "quote opens on line 3"),
        ("x z y\n1 20 3\n40 5\n6 7 800\n1 2 3\n", "line 3 has 2 cells"),
        ("x,y,y\n1,2,3\n4,5,6\n", "'y' is repeated.*--names"),
        ("x,z\n1,2\n", "no column 'y'.*x, z"),
        ('[{"x": 1, "y": 2}]', "JSON"),
        ("<html><table></table></html>", "HTML"),
        (bytes(range(256)) * 9, "not text"),
        (bytes(5000), "not text"),
        (b"\x1f\x8bbroken", "Cannot read"),
        (",".join(["1"] * 20_000), "limit of 16,384"),
        ("y" * 5_000_000, "limit of 4 MB"),
        ("y\n" + "\n".join(f"id{number}" for number in range(2001)), "2,000 levels"),
    ],
    ids=lambda value: repr(value[:20]),
)
def test_refusals_name_their_cause(text, message):
    with pytest.raises(InputError, match=message):
        table_of(text).column("y")


def test_paths_standard_input_and_gzip(tmp_path, monkeypatch):
    (tmp_path / "data.csv.gz").write_bytes(gzip.compress(CLEAN.encode()))
    assert_array_equal(load_table(tmp_path / "data.csv.gz").numbers("y"), Y)
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(CLEAN.encode("utf-16"))))
    assert_array_equal(load_table("-").numbers("y"), Y)
    with pytest.raises(InputError, match=r"does not exist. Did you mean 'data.csv.gz'"):
        load_table(tmp_path / "data.csv")
    with pytest.raises(InputError, match="folder"):
        load_table(tmp_path)


def test_a_huge_file_is_refused_unread(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as sparse:
        sparse.truncate(3 * 2**30)
    with pytest.raises(InputError, match="limit of 2,048 MB"):
        load_table(tmp_path / "huge.csv")


@pytest.mark.parametrize(
    "options", [{"decimal": "x"}, {"encoding": "rot13"}, {"delimiter": "ab"}, {"header": 99}, {"sheet": 1}, {"shet": 1}]
)
def test_bad_options(options):
    with pytest.raises(InputError, match=next(iter(options))):
        table_of(CLEAN, **options)


class TestLongFiles:
    """Past its first quarter megabyte a clean file is read in bulk, which must change nothing."""

    values = np.random.default_rng(0).normal(size=12_000) * 10.0 ** np.random.default_rng(1).integers(-30, 30, 12_000)

    def lines(self):
        return ["id,x,y", *(f"g{row % 7},{row},{value!r}" for row, value in enumerate(self.values.tolist()))]

    @pytest.mark.parametrize(("delimiter", "mark"), [(",", "."), (";", ","), (" ", "."), ("\t", ".")])
    def test_every_double_is_read_exactly(self, delimiter, mark):
        table = table_of("Title\n" + "\n".join(self.lines()).replace(",", delimiter).replace(".", mark))
        assert table.cells[2].dtype == np.float64
        assert_array_equal(table.numbers("y"), self.values)
        assert len(table.column("id").levels) == 7

    @pytest.mark.parametrize("late", [",,", "", "# a comment", "# g1,5,5", "id,x,y"])
    def test_late_rows_that_are_no_data(self, late):
        lines = self.lines()
        lines.insert(11_000, late)
        assert_array_equal(table_of("\n".join(lines)).numbers("y"), self.values)

    @pytest.mark.parametrize("last", ["Total,5,5", "Source: the lab"])
    def test_a_footer(self, last):
        assert len(table_of("\n".join([*self.lines(), last]))) == len(self.values)

    @pytest.mark.parametrize(
        ("late", "message"), [("g1,5,oops", "Row 11000, column 'y'"), ("g1,5,5,5", "line 11001"), ('"g1,5,5', "quote")]
    )
    def test_late_faults(self, late, message):
        lines = self.lines()
        lines.insert(11_000, late)
        with pytest.raises(InputError, match=message):
            table_of("\n".join(lines)).column("y")

    def test_a_column_of_identifiers_is_refused_from_its_first_rows(self):
        with pytest.raises(InputError, match="at least 10,000 different labels"):
            load_table({"id": [f"id{row}" for row in range(12_000)]}).column("id")

    def test_a_late_code_page(self):
        table = table_of("\n".join([*self.lines(), "Zürich,1,NA"]).encode("cp1252"))
        assert "Zürich" in table.column("id").levels
