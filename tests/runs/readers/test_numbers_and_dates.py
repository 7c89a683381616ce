import datetime
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from esg.core.errors import InputError, TailcubeWarning
from runs.readers.formats.table_file import TableFile, read_table


@pytest.fixture
def table(tmp_path):
    def of(*cells, beside="a", delimiter=";", **keys):
        lines = [f"x{delimiter}y", *(f'"{cell}"{delimiter}"{beside}"' for cell in cells)]
        (tmp_path / "t.csv").write_text("\n".join(lines), encoding="utf-8")
        return read_table(TableFile(file="t.csv", **keys), tmp_path, ("x", "y"))

    return of


NUMBERS = {
    "$1,234.50": 1234.5,
    "$1,234": 1234,
    "1.234,50": 1234.5,
    "1.234,50 €": 1234.5,
    "1\u202f234,5": 1234.5,
    "CHF 1'234.50": 1234.5,
    "1,234,567": 1234567,
    "1.234.567": 1234567,
    "12,34,567.5": 1234567.5,
    "0,125": 0.125,
    "1234,567": 1234.567,
    "5%": 0.05,
    "0,9 %": 0.009,
    "90 bp": 0.009,
    "(1,234.50)": -1234.5,
    "-$12": -12,
    "−0.5": -0.5,
    "12-": -12,
    "$ -": 0,
    ".98402": 0.98402,
    "9,8E-05": 9.8e-05,
    "+7": 7,
}


@pytest.mark.parametrize("typed", NUMBERS)
def test_numbers_as_people_type_them(table, typed):
    assert table(typed).numbers("x").tolist() == [NUMBERS[typed]]


@pytest.mark.parametrize(
    "typed",
    [
        "1,2,3",
        "1.2.3",
        "12 34",
        "1-2",
        "--5",
        "(5",
        "5%%",
        "5k",
        "0x10",
        "1_000",
        "1e",
        "nan",
        "inf",
        "1e999",
        "-",
    ],
)
def test_what_is_no_number_is_refused(table, typed):
    with pytest.raises(InputError, match=r"row 3, column 'x': .*is not a (finite )?number"):
        table("1", typed).numbers("x")


@pytest.mark.parametrize(
    ("typed", "delimiter"), [("1,234", ","), ("1,234", ";"), ("1.234", ";"), ("1.234", "\t")]
)
def test_three_digits_after_one_mark_are_asked_about(table, typed, delimiter):
    with pytest.raises(InputError, match=r"row 3.*could be 1234 or 1\.234.*decimal ="):
        table("5", typed, delimiter=delimiter).numbers("x")
    mark, other = (",", ".") if "," in typed else (".", ",")
    assert table(typed, delimiter=delimiter, decimal=mark).numbers("x") == 1.234
    assert table(typed, delimiter=delimiter, decimal=other).numbers("x") == 1234


def test_column_or_file_may_settle_the_decimal_mark(table):
    assert table("1.234", delimiter=",").numbers("x") == 1.234
    assert table("1,234", "0.5").numbers("x").tolist() == [1234, 0.5]
    assert table("1.234", "0,5").numbers("x").tolist() == [1234, 0.5]
    assert table("1,234", beside="0.05", delimiter=",").numbers("x") == 1234
    assert table("125.000", beside="0,05").numbers("x") == 125000


def test_weak_or_conflicting_evidence_settles_nothing(table):
    with pytest.raises(InputError, match="could be 1234 or"):
        table("1.234", beside="1,2", delimiter=",").numbers("x")
    with pytest.raises(InputError, match="could be 1234 or"):
        table("1,234", "12,34", beside="0.05").numbers("x")
    with pytest.raises(InputError, match=r"row 4.*'2,5' does not agree with the decimal mark '\.'"):
        table("0.5", "1.5", "2,5").numbers("x")


def test_marks_of_a_missing_value_must_be_named(table):
    with pytest.raises(InputError, match=r'missing = \["NULL"\]'):
        table("1", "NULL").numbers("x")
    np.testing.assert_array_equal(table("1", "NULL", missing=["NULL"]).numbers("x"), [1, np.nan])


@given(
    st.lists(st.integers(-(10**13), 10**13), min_size=1, max_size=5),
    st.sampled_from([",.", ".,", " ,", "'."]),
)
def test_cents_read_back_in_every_locale(table, cents, marks):
    typed = [f"{cent / 100:,.2f}".translate(str.maketrans(",.", marks)) for cent in cents]
    assert table(*typed).numbers("x").tolist() == [cent / 100 for cent in cents]


@pytest.mark.parametrize(
    "typed",
    [
        *(
            "2014-06-23",
            "2014/6/23",
            "20140623",
            "2014-06-23T00:00:00Z",
            "2014-06-23 13:05",
        ),
        *("23/06/2014", "6/23/2014", "23.06.2014", "6/23/2014 12:00:00 AM", "23-Jun-2014", "23JUN2014"),
        *("June 23, 2014", "Monday, 23rd June 2014", "23. Juni 2014", "23 juin 2014"),
    ],
)
def test_dates_as_people_type_them(table, typed):
    assert table(typed).dates("x") == np.datetime64("2014-06-23")


@pytest.mark.parametrize("typed", ["2014", "201406", "31/02/2014", "2014-13-01", "23-Ju-2014", "soon", "0"])
def test_what_is_no_date_is_refused(table, typed):
    with pytest.raises(InputError, match=r"row 2, column 'x': .* is not a date"):
        table(typed).dates("x")


def test_day_numbers_in_text_are_questioned_until_their_epoch_is_given(table):
    for typed, epoch in [("41813", 1900), ("41813.5", 1900), ("40351", 1904), ("19897", 1960)]:
        assert table(typed, date_epoch=epoch).dates("x") == np.datetime64("2014-06-23")
    assert table("-1", date_epoch=1960).dates("x") == np.datetime64("1959-12-31")
    with pytest.raises(InputError, match=r"1954-06-22 in Excel.* 2014-06-23 in SAS.*date_epoch"):
        table("19897").dates("x")
    with pytest.warns(TailcubeWarning, match=r"date_epoch.*1900 is assumed"):
        assert table("41813").dates("x") == np.datetime64("2014-06-23")


def test_day_and_month_are_never_guessed(table):
    with pytest.raises(InputError, match=r"1 June 2014 or 6 January 2014.*date_order"):
        table("01/06/2014").dates("x")
    with pytest.raises(InputError, match="day-first and month-first"):
        table("13/06/2014", "06/13/2014").dates("x")
    with pytest.raises(InputError, match='not a date with date_order = "month_first"'):
        table("13/06/2014", date_order="month_first").dates("x")
    with pytest.raises(InputError, match="two-digit year"):
        table("23-Jun-62").dates("x")
    june = np.datetime64("2014-06-01")
    assert table("01/06/2014", date_order="day_first").dates("x") == june
    assert table("06/01/2014", "06/13/2014").dates("x")[0] == june
    assert table("01/06/2014", beside="25/12/1960").dates("x") == june


def test_dates_that_excel_half_converted_are_refused(table):
    with pytest.raises(InputError, match="swapped their days and months"):
        table(*(f"2014-03-{day:02}" for day in range(1, 13)), "23/06/2014").dates("x")


@given(
    st.lists(st.dates(datetime.date(1900, 1, 1), datetime.date(2199, 1, 1)), min_size=1, max_size=4),
    st.booleans(),
)
def test_numeric_dates_are_right_or_refused(table, days, day_first):
    typed = [day.strftime("%d/%m/%Y" if day_first else "%m/%d/%Y") for day in days]
    if any(day.day > 12 for day in days) or all(day.day == day.month for day in days):
        assert table(*typed).dates("x").tolist() == days
    else:
        with pytest.raises(InputError, match="date_order"):
            table(*typed).dates("x")


@settings(max_examples=300)
@given(st.lists(st.text("0129.,-+e%$( )/:T'²٣", max_size=12), min_size=1, max_size=3))
def test_fuzzed_cells_are_read_or_refused(table, cells):
    read = table(*cells)
    with suppress(InputError):
        assert np.isfinite(read.numbers("x")).tolist() == [bool(cell.strip()) for cell in cells]
    with suppress(InputError):
        assert (~np.isnat(read.dates("x"))).tolist() == [bool(cell.strip()) for cell in cells]
