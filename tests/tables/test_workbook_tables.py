import datetime
import zipfile

import openpyxl
import pytest

from doeframe.core import InputError
from doeframe.tables import read_table, workbook

POINTS = [["x", "y"], [1.234, 2], [3, 4.5]]


@pytest.fixture
def book(tmp_path):
    def save(**sheets):
        made = openpyxl.Workbook()
        made.remove(made.active)
        for title, rows in sheets.items():
            sheet = made.create_sheet(title)
            for row in rows:
                sheet.append(row)
        made.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save


def test_a_table_that_stands_apart_keeps_its_row_numbers(book):
    table = read_table(book(data=[[], ["Trial 7"], [], *([None, *row] for row in POINTS)]))
    assert (table.columns, list(table.row_numbers)) == (["x", "y"], [5, 6])
    assert list(table.numbers("X")) == [1.234, 3]


def test_cells_of_each_type(book):
    rows = [["id", "day", "x", "y"], ["01", datetime.date(2024, 3, 1), "2,5", 0.1 + 0.7]]
    table = read_table(book(data=rows))
    assert list(table.frame.iloc[0, :2]) == ["01", "2024-03-01"]
    assert (table.numbers("x")[0], table.numbers("y")[0]) == (2.5, 0.1 + 0.7)


def test_a_true_number_is_never_read_as_thousands(book):
    with pytest.raises(InputError, match="ambiguous"):
        read_table(book(data=[["x"], [1.234], ["2,5"]])).numbers("x")


def test_sheets_of_notes_are_passed_over(book):
    notes = [["Read me"], ["Measured on Monday"]]
    assert read_table(book(before=notes, data=POINTS, after=notes)).columns == ["x", "y"]


def test_one_of_several_tables_must_be_named(book):
    path = book(small=POINTS, large=[["a", "b"], *POINTS[1:] * 2])
    with pytest.raises(InputError, match=r"sheets 'small' and 'large'.*book.xlsx#large"):
        read_table(path)
    assert read_table(f"{path}#Large").columns == ["a", "b"]
    with pytest.raises(InputError, match="Did you mean 'large'"):
        read_table(f"{path}#larg")


def test_a_formula_gives_its_value_or_an_error(book, tmp_path):
    path = book(data=[*POINTS, ["=1+4", "=2+4"]])
    with pytest.raises(InputError, match=r"row 4, column 'x': '=1\+4' is not a number"):
        read_table(path).numbers("x")
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "saved.xlsx", "w") as new:
        for name in old.namelist():
            content = old.read(name).replace(b"<v></v>", b"<v />")
            new.writestr(name, content.replace(b"1+4</f><v />", b"1+4</f><v>5</v>"))
    assert read_table(tmp_path / "saved.xlsx").numbers("x")[-1] == 5


def test_damaged_and_oversized_workbooks(book, monkeypatch):
    path = book(data=POINTS)
    monkeypatch.setattr(workbook, "MOST_SHEET_CELLS", 5)
    with pytest.raises(InputError, match="past the limit"):
        read_table(path)
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(InputError, match="damaged"):
        read_table(path)
