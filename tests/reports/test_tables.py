import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from reports.excel import workbook
from reports.excel.formats import money_place, number_format
from reports.excel.text import printable, sheet_name
from reports.tables import Chart, TableSheet, write_tables
from tests.reports.reading import assert_tidy, charted, tables


@pytest.fixture
def written(tmp_path):
    def write(*sheets):
        write_tables(tmp_path / "book.xlsx", "Prices", sheets)
        book = openpyxl.load_workbook(tmp_path / "book.xlsx")
        assert_tidy(book, tmp_path / "book.xlsx")
        return book

    return write


@pytest.mark.parametrize("streamed", [False, True])
def test_users_text_stays_text(written, monkeypatch, streamed):
    monkeypatch.setattr(workbook, "STREAMED_CELLS", 0 if streamed else 1000)
    texts = [
        "=1+1",
        "+1",
        "-1",
        "@SUM(A1)",
        "{=A1}",
        "https://example.com",
        "007",
        "1e5",
        "<r>&</r>",
        "Zoë 李",
    ]
    frame = pd.DataFrame({"=Id": texts, "Plan!A1": 1.5})
    chart = Chart("column", "=Plan!A1", "=Id", ["Plan!A1"])
    sheet = written(TableSheet("Ids", frame, "=note", charts=[chart]))["Ids"]
    assert tables(sheet)[0]["=Id"].tolist() == texts
    assert all(cell.quotePrefix for cell in sheet["A"] if str(cell.value)[0] in "=+-@")
    assert sheet._charts[0].title.tx.strRef is None


def test_control_characters_are_shown_and_long_text_is_cut(written):
    sheet = written(
        TableSheet("Ids", pd.DataFrame({"Id": ["a\x00b\x1b", "\ud800", "x" * 40_000]}, dtype=object))
    )["Ids"]
    assert tables(sheet)[0]["Id"].tolist() == ["a␀b␛", "\ufffd", "x" * 32_766 + "…"]


@given(
    st.lists(st.text(st.characters(), max_size=40) | st.sampled_from(["History", "a" * 40, "A" * 40, "'"]))
)
def test_sheet_names_are_ones_that_excel_allows(wanted):
    names = []
    for name in wanted:
        names.append(sheet_name(name, names))
    assert len({name.casefold() for name in names} - {"history"}) == len(wanted)
    for name in names:
        assert 0 < len(name.encode("utf-16-le")) <= 62
        assert not set(name) & set("[]:*?/\\") and "'" not in (name[0], name[-1]) and name == printable(name)


def test_cells_keep_their_digits_and_what_is_not_finite_is_blank(written):
    values = [1234567.891234567, np.nan, np.inf, -np.inf, 1e-7]
    others = [np.float32(0.5), None, True, datetime.date(2025, 12, 31), np.int64(3)]
    frame = pd.DataFrame({"Cost": values, "Other": others}, pd.Index(range(5), name="Row"))
    rows = list(written(TableSheet("Costs", frame, units={"Cost": "money"}))["Costs"].values)[-5:]
    assert [row[:3] for row in rows] == [
        (0, 1234567.891234567, 0.5),
        (1, None, None),
        (2, None, "true"),
        (3, None, datetime.datetime(2025, 12, 31)),
        (4, 1e-7, 3),
    ]


@pytest.mark.parametrize(
    ("amounts", "code"),
    [
        ([1, 0.0612, 0.0019], "#,##0.0000"),
        ([100, 6.12, 0.19], "#,##0.00"),
        ([1e5, 6120, 90], "#,##0"),
        ([1e7, 612e3, 19e3], '#,##0,"k"'),
        ([1e10, 612e6, 19e6], '#,##0,,"m"'),
        ([1e9, 612e5, 19e5], '#,##0.0,,"m"'),
        ([0, 0], "#,##0"),
    ],
)
def test_money_is_shown_to_a_digit_that_suits_its_size(amounts, code):
    values = np.array(amounts, dtype=float)
    assert number_format("money", values, money_place([values])).code == code


def test_columns_fit_their_numbers_and_text(written):
    frame = pd.DataFrame({"A": [-123456789012.0, 1.0], "B": ["W" * 30, ""]})
    sheet = written(TableSheet("Wide", frame, units={"A": "#,##0.00"}))["Wide"]
    assert sheet.column_dimensions["A"].width > len("-123,456,789,012.00")
    assert sheet.column_dimensions["B"].width > 45
    assert (sheet.freeze_panes, sheet.print_title_rows) == ("A4", "$3:$3")


def test_rows_that_a_sheet_cannot_hold_go_on_in_the_next(written, monkeypatch):
    monkeypatch.setattr(workbook, "MAX_ROWS", 40)
    frame = pd.DataFrame({"Row": range(100), "Value": 1.5})
    book = written(TableSheet("Rows", frame, charts=[Chart("line", "Rows", "Row", ["Value"])]))
    assert book.sheetnames == ["Rows", "Rows (2)", "Rows (3)", "Rows charts"]
    assert pd.concat(tables(sheet)[0] for sheet in book.worksheets[:3])["Row"].tolist() == list(range(100))
    assert charted(book, book["Rows charts"]._charts[0].series[0]) == [1.5] * 40


@pytest.mark.parametrize("rows", [3, 60])
def test_each_kind_of_chart_points_at_its_cells(written, rows):
    frame = pd.DataFrame({"Age": np.arange(rows), "Price": np.arange(rows) / 8})
    charts = [Chart(kind, kind, "Age", ["Price"]) for kind in ("line", "scatter", "column", "bar", "line")]
    book = written(TableSheet("It's", frame, charts=charts), TableSheet("Empty", frame[:0], charts=charts))
    drawn = [chart for sheet in book for chart in sheet._charts]
    assert [charted(book, chart.series[0]) for chart in drawn] == [frame["Price"].tolist()] * 5


def test_any_ending_is_written_and_a_failure_is_an_os_error(tmp_path):
    sheets = [TableSheet("One", pd.DataFrame({"A": [1]}))]
    write_tables(tmp_path / "book.partial", "Title", sheets)
    assert (tmp_path / "book.partial").read_bytes()[:2] == b"PK"
    with pytest.raises(OSError, match="absent"):
        write_tables(tmp_path / "absent" / "book.xlsx", "Title", sheets)


@pytest.mark.parametrize("kind", ["column", "bar"])
@pytest.mark.parametrize(
    ("values", "limits"), [([100, 101], (0, None)), ([-100, -101], (None, 0)), ([-1, 5], (None, None))]
)
def test_bars_start_from_zero(written, kind, values, limits):
    frame = pd.DataFrame({"Case": ["a", "b"], "Value": values})
    (chart,) = written(TableSheet("Bars", frame, charts=[Chart(kind, "V", "Case", ["Value"])]))[
        "Bars"
    ]._charts
    assert (chart.y_axis.scaling.min, chart.y_axis.scaling.max) == limits


def test_rounding_noise_adds_no_decimals_to_money(written):
    frame = pd.DataFrame({"Cost": [35_000.4, 120.7, 3e-12]})
    sheet = written(TableSheet("Costs", frame, units={"Cost": "money"}))["Costs"]
    assert sheet.cell(sheet.max_row, 1).number_format == "#,##0"
