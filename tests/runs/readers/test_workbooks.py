import datetime
import re
import zipfile

import numpy as np
import openpyxl
import pytest
import xlsxwriter
import xlwt
from odf import opendocument
from odf.table import CoveredTableCell, Table, TableCell, TableRow
from odf.text import P
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from esg.core.errors import InputError, TailcubeWarning
from runs.readers.formats.table_file import TableFile, read_table
from runs.readers.formats.xlsx import Xlsx

ROWS = [["id", "count", "base"], ["a", 5, 1], ["b", None, 2], ["c", None, 3]]


def read(path, **keys):
    return read_table(TableFile(file=path.name, **keys), path.parent, ROWS[0])


def saved(path, rows, merged=(), **cells):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cell_range in merged:
        book.active.merge_cells(cell_range)
    for address, value in cells.items():
        book.active[address] = value
    book.save(path)
    return path


def rewritten(path, change):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, xml in parts.items():
            archive.writestr(name, change(xml) if "worksheets/" in name else xml)
    return path


@pytest.mark.parametrize("cells", [{}, {"D2": "#N/A"}], ids=["calamine", "openpyxl"])
def test_every_cell_of_a_merged_range_has_its_value(tmp_path, cells):
    table = read(saved(tmp_path / "t.xlsx", ROWS, ["B2:B4"], **cells))
    assert table.numbers("count").tolist() == [5, 5, 5]
    table = read(saved(tmp_path / "t.xlsx", [ROWS[0], ["a", 5], ["b", 6, 7]], ["B2:C2"], **cells))
    assert table.numbers("base").tolist() == [5, 7]


def test_merged_ranges_of_xls_and_ods(tmp_path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Book")
    ods = opendocument.OpenDocumentSpreadsheet()
    ods.spreadsheet.addElement(table := Table(name="Book"))
    for i, row in enumerate(ROWS):
        table.addElement(line := TableRow())
        for j, value in enumerate(row):
            span = 3 if value == 5 else 1
            if value is None:
                line.addElement(CoveredTableCell())
                continue
            sheet.write_merge(i, i + span - 1, j, j, value)
            line.addElement(cell := TableCell(valuetype="string", numberrowsspanned=span))
            cell.addElement(P(text=value))
    book.save(tmp_path / "t.xls")
    ods.save(tmp_path / "t.ods")
    for name in ("t.xls", "t.ods"):
        assert read(tmp_path / name).numbers("count").tolist() == [5, 5, 5]


@pytest.mark.parametrize(
    ("rows", "merged"),
    [
        ([[None, None, "base"], ["id", "count"], ["a", 5, 1]], ["C1:C2"]),
        ([["id", "count", "base", "More"], [None, None, None, "x"], ROWS[1]], ["A1:A2", "B1:B2", "C1:C2"]),
        ([ROWS[0], [], ROWS[1]], ["A1:A2", "B1:B2", "C1:C2"]),
        ([["In force"], *ROWS[:2], [], ["Source: our own"]], ["A1:C1", "A5:C5"]),
        ([["id", "count", None, "base"], ["a", 5, None, 1]], ["B1:C1", "B2:C2"]),
    ],
)
def test_merged_headings_titles_and_notes(tmp_path, rows, merged):
    table = read(saved(tmp_path / "t.xlsx", rows, merged))
    assert [table.text(heading).tolist() for heading in ROWS[0]] == [["a"], ["5"], ["1"]]


def test_an_uncalculated_formula_is_refused_however_it_is_written(tmp_path):
    def with_prefix(xml):
        return re.sub(rb"<(/?)(?=\w)", rb"<\1x:", xml).replace(b"xmlns=", b"xmlns:x=")

    with xlsxwriter.Workbook(tmp_path / "zero.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ROWS[0])
        sheet.write_row(1, 0, ["a", "=2*3"])
        sheet.write_formula(1, 2, "=1+1", None, 2)
    prefixed = rewritten(saved(tmp_path / "prefix.xlsx", ROWS[:2], B2="=2*3"), with_prefix)
    bare = rewritten(saved(tmp_path / "bare.xlsx", ROWS[:2], B2="=2*3"), lambda x: re.sub(b"<v ?/>", b"", x))
    for path in (tmp_path / "zero.xlsx", prefixed, bare):
        with pytest.raises(InputError, match="row 2, column 'count': the cell is a formula with no stored"):
            read(path).numbers("count")
        assert read(path).numbers("base") > 0


def test_a_zero_among_stored_results_is_questioned(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "t.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ROWS[0])
        for row, result in enumerate([6, 0], 1):
            sheet.write_formula(row, 1, "=C2", None, result)
    with pytest.warns(TailcubeWarning, match="B3 has the result 0"):
        assert read(tmp_path / "t.xlsx").numbers("count").tolist() == [6, 0]


def test_ordinary_sheets_are_left_to_the_fast_reader(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "t.xlsx") as book:
        sheet = book.add_worksheet("Book")
        sheet.write_row(0, 0, ["id", None, *range(40)])
        sheet.write_formula(1, 1, "=2*3", None, 6)
        sheet.write_blank(1_000_000, 30, None, book.add_format({"bold": True}))
    assert Xlsx((tmp_path / "t.xlsx").read_bytes()).read_if_unusual("Book", None) is None


def test_day_numbers_count_from_the_workbooks_own_epoch(tmp_path):
    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904
    old = xlwt.Workbook()
    old.dates_1904 = True
    sheet = old.add_sheet("Book")
    for i, row in enumerate([["id", "issued"], ["a", 40351], ["b", datetime.date(2014, 6, 23)]]):
        book.active.append(row)
        sheet.write(i, 0, row[0])
        sheet.write(i, 1, row[1], xlwt.easyxf(num_format_str="yyyy-mm-dd" if i == 2 else "General"))
    book.save(tmp_path / "t.xlsx")
    old.save(tmp_path / "t.xls")
    saved(tmp_path / "1900.xlsx", [["id", "issued"], ["a", 41813]])
    for name in ("t.xlsx", "t.xls", "1900.xlsx"):
        assert np.all(read(tmp_path / name).dates("issued") == np.datetime64("2014-06-23"))


@pytest.mark.parametrize("address", ["Z1048576", "XFD1048576"])
def test_a_stray_cell_is_left_out_and_named(tmp_path, address):
    with pytest.warns(TailcubeWarning, match=f"left out {address}"):
        assert len(read(saved(tmp_path / "t.xlsx", ROWS, **{address: "x"}))) == 3


def test_a_stray_cell_is_left_out_of_xls_and_ods_too(tmp_path):
    old, document = xlwt.Workbook(), opendocument.OpenDocumentSpreadsheet()
    sheet, table = old.add_sheet("Book"), Table(name="Book")
    table.addElement(TableRow())
    for i, row in enumerate([["id", "base"], ["a", "1"], ["", "", "", "x"]]):
        if i == 2:
            table.addElement(gap := TableRow(numberrowsrepeated=59_996))
            gap.addElement(TableCell())
        table.addElement(cells := TableRow())
        for j, text in enumerate(["", *row]):
            cells.addElement(cell := TableCell(valuetype="string") if text else TableCell())
            if text:
                cell.addElement(P(text=text))
                sheet.write(59_999 if i == 2 else i + 1, j, text)
    document.spreadsheet.addElement(table)
    old.save(tmp_path / "t.xls")
    document.save(tmp_path / "t.ods")
    for name in ("t.xls", "t.ods"):
        with pytest.warns(TailcubeWarning, match="left out E60000"):
            found = read(tmp_path / name)
        assert (found.text("#2").tolist(), found.rows.tolist()) == (["a"], [3])


def test_a_far_row_may_be_data_and_other_sheets_do_not_count(tmp_path):
    path = saved(tmp_path / "t.xlsx", ROWS, A90000="d", B90000=1)
    with pytest.raises(InputError, match="2 cells, from A90000, lie far"):
        read(path)
    assert len(read(path, last_row=4)) == 3
    book = openpyxl.load_workbook(saved(path, ROWS))
    notes = book.create_sheet("Notes")
    notes["A1"] = notes["XFD1048576"] = notes["XFC1048576"] = "x"
    book.save(path)
    assert len(read(path)) == len(read(path, sheet="Sheet")) == 3


@pytest.mark.parametrize(
    "text", [",base\n2014-09-29,7\n", ",Other\n2014-09-29,7\n", "Title\n,0\n2014-09-29,7\n"]
)
def test_a_header_may_have_a_blank_corner(tmp_path, text):
    (tmp_path / "t.csv").write_text(text)
    assert read(tmp_path / "t.csv").text("#1").tolist() == ["2014-09-29"]


def test_columns_go_by_position_where_there_is_no_header(tmp_path):
    (tmp_path / "t.csv").write_text("a,1\nb,2\n")
    assert read(tmp_path / "t.csv", header_row=0).numbers("#2").tolist() == [1, 2]
