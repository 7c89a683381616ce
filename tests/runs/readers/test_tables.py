import codecs
import csv
import datetime
import io
import pickle
import zipfile
from contextlib import suppress
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest
import xlsxwriter
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st

from esg.core.errors import InputError, TailcubeWarning
from runs.readers.formats import text
from runs.readers.formats.table import CellError
from runs.readers.formats.table_file import TableFile, read_grid, read_table

HEADINGS = ("id", "account_value", "issued")
CLEAN = "id,account_value,issued\n007,1234.5,2014-06-23\nZoë,98000,2009-10-01\nNA,,\n"
ROWS = [
    list(HEADINGS),
    ["007", 1234.5, datetime.date(2014, 6, 23)],
    ["Zoë", 98000, datetime.date(2009, 10, 1)],
    ["NA", None, None],
]


def read(path, content=None, **keys):
    if content is not None:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_table(TableFile(file=path.name, **keys), path.parent, HEADINGS)


def assert_clean(table):
    assert table.text("id").tolist() == ["007", "Zoë", "NA"]
    np.testing.assert_array_equal(table.numbers("account_value"), [1234.5, 98000, np.nan])
    assert table.dates("issued").astype(str).tolist() == ["2014-06-23", "2009-10-01", "NaT"]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def xls(path, rows):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Book")
    for i, row in enumerate(rows):
        for j, value in enumerate(row):
            if value == "#DIV/0!":
                sheet.row(i).set_cell_error(j, value)
            elif value is not None:
                dated = isinstance(value, datetime.date)
                sheet.write(i, j, value, xlwt.easyxf(num_format_str="yyyy-mm-dd" if dated else "General"))
    book.save(path)
    return path


SAVED = {
    "clean": CLEAN,
    "utf-8 with a mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "accents apart": CLEAN.replace("ë", "e\u0308"),
    "semicolons": "id;account_value;issued\n007;1.234,50;23.06.2014\nZoë;98.000;01.10.2009\nNA;;\n",
    "sep line": "sep=|\n" + CLEAN.replace(",", "|"),
    "titles and gaps": "In force, by policy, June 2014\n\n" + CLEAN.replace("\n", "\n\n,,\n"),
    "two-line title": '"In force\nat June"\n' + CLEAN,
    "at B4": ",,,\n" * 3 + "".join(f",{line}\n" for line in CLEAN.splitlines()),
    "trailing commas": CLEAN.replace("\n", ",\n").replace("issued,", "issued"),
    "note below": CLEAN + "\nSource: the admin system\n",
    "spaced": ' ID, Account Value,ISSUED\n"007" , "$1,234.50",20140623\nZoë\xa0,"98,000", 1 Oct 2009\nNA,,\n',
    "zeros protected": CLEAN.replace("007", '="007"'),
}


@pytest.mark.parametrize("way", SAVED)
def test_text_as_people_save_it_gives_the_clean_result(tmp_path, way):
    assert_clean(read(tmp_path / "t.csv", SAVED[way]))


def test_western_code_page_is_read_aloud_and_others_are_asked_about(tmp_path):
    with pytest.warns(TailcubeWarning, match="Windows-1252.*Zoë"):
        assert_clean(read(tmp_path / "t.csv", CLEAN.encode("cp1252")))
    cyrillic = CLEAN.replace("Zoë", "Иванов").encode("cp1251")
    with pytest.raises(InputError, match=r"line 3 .*encoding ="):
        read(tmp_path / "t.csv", cyrillic)
    assert read(tmp_path / "t.csv", encoding="cp1251").text("id")[1] == "Иванов"
    with pytest.raises(InputError, match="'latin-99' is unknown"):
        read(tmp_path / "t.csv", encoding="latin-99")


def test_workbooks_give_the_clean_result_whatever_they_are_called(tmp_path):
    at_b4 = [[None, "In force"], [], [], *([None, *row] for row in ROWS)]
    table = read(workbook(tmp_path / "t.csv", Notes=[["id"], ["is the key"]], Book=at_b4))
    assert_clean(table)
    assert table.rows.tolist() == [5, 6, 7]
    assert_clean(read(xls(tmp_path / "t.xls", at_b4)))
    pd.DataFrame(ROWS[1:], columns=ROWS[0]).to_excel(tmp_path / "t.ods", engine="odf", index=False)
    assert_clean(read(tmp_path / "t.ods"))


@pytest.mark.parametrize("amounts", [[1234.5, 98000, None], [Decimal("1234.500"), Decimal("98000"), None]])
def test_parquet_gives_the_clean_result(tmp_path, amounts):
    ids, _, days = zip(*ROWS[1:], strict=True)
    columns = [pa.array(ids).dictionary_encode(), amounts, pa.array(days).cast(pa.timestamp("us"))]
    pyarrow.parquet.write_table(pa.table(columns, names=HEADINGS), tmp_path / "t.parquet")
    assert_clean(read(tmp_path / "t.parquet"))


def test_stored_numbers_are_ids_without_decimals_and_never_in_doubt(tmp_path):
    rows = [HEADINGS, [1, 1.234], [123456789012345, "2,5"], ["007", "7%"]]
    table = read(workbook(tmp_path / "t.xlsx", Book=rows))
    assert table.text("id").tolist() == ["1", "123456789012345", "007"]
    assert table.numbers("account_value").tolist() == [1.234, 2.5, 0.07]


def test_several_likely_sheets_are_asked_about(tmp_path):
    path = workbook(tmp_path / "t.xlsx", June=[row[:2] for row in ROWS], July=ROWS)
    with pytest.raises(InputError, match=r"'June', 'July'.*sheet ="):
        read(path)
    assert_clean(read(path, sheet=" july"))
    with pytest.raises(InputError, match="did you mean 'July'"):
        read(path, sheet="Jully")


def test_error_cells_are_not_blanks(tmp_path):
    rows = [HEADINGS, ["a", 1], ["b", "#DIV/0!"]]
    for path in (workbook(tmp_path / "t.xlsx", Book=rows), xls(tmp_path / "t.xls", rows)):
        with pytest.raises(
            InputError, match="row 3, column 'account_value': the cell holds the spreadsheet error"
        ):
            read(path).numbers("account_value")
    with pytest.raises(InputError, match="row 2, column 'id': the cell holds the spreadsheet error #N/A"):
        read(tmp_path / "t.csv", "id,issued\n#N/A,\n").text("id")


def test_error_cell_as_libreoffice_writes_it_in_ods(tmp_path):
    pd.DataFrame({"id": ["a"], "account_value": ["#DIV/0!"]}).to_excel(
        tmp_path / "plain.ods", engine="odf", index=False
    )
    error = b' office:string-value="" xmlns:calcext="urn:calcext" calcext:value-type="error"'
    with zipfile.ZipFile(tmp_path / "plain.ods") as plain, zipfile.ZipFile(tmp_path / "t.ods", "w") as out:
        assert b' office:string-value="#DIV/0!"' in plain.read("content.xml")
        for name in plain.namelist():
            out.writestr(name, plain.read(name).replace(b' office:string-value="#DIV/0!"', error))
    with pytest.raises(InputError, match="spreadsheet error #DIV/0!"):
        read(tmp_path / "t.ods").numbers("account_value")


def test_formulas_are_read_only_with_their_results(tmp_path):
    def written(result):
        with xlsxwriter.Workbook(tmp_path / "t.xlsx") as book:
            sheet = book.add_worksheet()
            sheet.write_row(0, 0, HEADINGS)
            sheet.write_formula(1, 1, "=2*3", None, result)
        return tmp_path / "t.xlsx"

    assert read(written(6)).numbers("account_value").tolist() == [6]
    for path in (written(0), workbook(tmp_path / "u.xlsx", Book=[HEADINGS, ["a", "=2*3"]])):
        with pytest.raises(InputError, match=r"row 2.*formula with no stored result"):
            read(path).numbers("account_value")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "Total,99234.5,\n", "row 5: 'Total' looks like a row of totals; set last_row = 4"),
        (CLEAN.replace("Zoë", "Subtotal A,1234.5,\nZoë"), "row 3: 'Subtotal A' looks like a row of totals"),
        (CLEAN + "P4,12", "row 5: the row has 2 cells under 3 headings, so it may be cut short"),
        (CLEAN + "P4,1,234.5,\n", "row 5: the row has 4 cells under 3 headings. Put quotation marks"),
        (CLEAN.replace("2014", '"2014'), "row 2: a quotation mark"),
        (CLEAN.replace("2014", '"2014').replace("2009", '"2009'), "row 2: a quotation mark"),
        ("id,ID,account_value\n1,2,3\n", "2 columns have the heading 'id' or 'ID'"),
        ("id,account_value\n\n", "no rows below its header"),
        ("\n \n", "is empty"),
        ("<html><table>", "HTML page"),
        (CLEAN + "\0" * 50, "damaged"),
        (b"PK\x03\x04 and no more", "cannot be read as a workbook"),
        (b"PAR1 and no more", "Parquet file is damaged or incomplete"),
    ],
)
def test_faults_of_layout_are_refused_by_place(tmp_path, content, message):
    with pytest.raises(InputError, match=f"t.csv.*{message}"):
        read(tmp_path / "t.csv", content).text("id")


def test_header_row_and_last_row_cut_the_table_out(tmp_path):
    assert_clean(read(tmp_path / "t.csv", CLEAN * 2 + "Total,1\n", header_row=5, last_row=8))


def test_a_policy_may_be_called_total(tmp_path):
    content = "id,account_value\nTotal Life 1,5\nB,6\nTotal,7\n"
    assert len(read(tmp_path / "t.csv", content, last_row=4)) == 3


def test_bad_cells_are_listed_together_up_to_twenty(tmp_path):
    with pytest.raises(CellError, match=r"(?s)50 problems.*row 2,.*row 21,.*and 30 more$") as caught:
        read(tmp_path / "t.csv", "id,account_value\n" + "a,x\n" * 50).numbers("account_value")
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_limits_refuse_before_the_work(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MAX_BYTES", 10)
    with pytest.raises(InputError, match="the limit is"):
        read(tmp_path / "t.csv", CLEAN)


def test_absent_file_suggests_its_neighbour(tmp_path):
    (tmp_path / "policies.csv").touch()
    with pytest.raises(InputError, match=r"no such file; did you mean 'policies\.csv'"):
        read(tmp_path / "polices.csv")


def test_grid_is_rectangular_from_a1(tmp_path):
    (tmp_path / "t.csv").write_text("Title\n\n1, 2\n")
    assert read_grid(TableFile(file="t.csv"), tmp_path) == [["Title", ""], ["", ""], ["1", "2"]]


def test_space_aligned_hmd_table_matches_its_spot_value(shared_data):
    table = read_table(TableFile(file="hmd/usa_mltper_1x1.txt"), shared_data, ("year", "age", "qx"))
    assert len(table) == 555
    assert table.numbers("qx")[(table.text("year") == "2021") & (table.text("age") == "60")] == 0.01425


@settings(max_examples=150)
@given(
    rows=st.lists(
        st.tuples(st.text("aé0 ,;\t|\"'\n", max_size=6), st.floats(-1e12, 1e12)), min_size=1, max_size=6
    ),
    delimiter=st.sampled_from(",;\t|"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_whatever_the_csv_module_writes_reads_back(tmp_path, rows, delimiter, quoting, encoding):
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=delimiter, quoting=quoting).writerows([HEADINGS[:2], *rows])
    table = read(tmp_path / "t.csv", buffer.getvalue().encode(encoding), decimal=".")
    assert table.text("id").tolist() == [name.strip() for name, _ in rows]
    assert table.numbers("account_value").tolist() == [value for _, value in rows]


def read_every_way(path, content):
    with suppress(InputError):
        table = read(path, content)
        for heading in table.headings:
            for method in (table.text, table.numbers, table.dates):
                with suppress(InputError):
                    assert len(method(heading)) == len(table)


@pytest.mark.filterwarnings("ignore::esg.core.errors.TailcubeWarning")
@settings(max_examples=200)
@given(st.binary(max_size=40) | st.text('id019,;.\t\n" -/%$e(', max_size=60))
def test_fuzzed_text_is_read_or_refused(tmp_path, content):
    read_every_way(tmp_path / "t.csv", content)


@pytest.mark.filterwarnings("ignore::esg.core.errors.TailcubeWarning")
@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
def test_damaged_files_are_read_or_refused(tmp_path, suffix):
    path = tmp_path / f"t.{suffix}"
    frame = pd.DataFrame(ROWS[1:], columns=ROWS[0])
    {"csv": frame.to_csv, "xlsx": frame.to_excel, "parquet": frame.to_parquet}[suffix](path)
    whole, random = path.read_bytes(), np.random.default_rng(0)
    for at in random.integers(len(whole), size=40):
        read_every_way(path, whole[:at])
        read_every_way(path, whole[:at] + random.bytes(1) + whole[at + 1 :])
