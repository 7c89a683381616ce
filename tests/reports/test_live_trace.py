"""The trace's formulas against the engine, as they are written and after their inputs are changed."""

import io
import re
from functools import cache

import numpy as np
import openpyxl
import pytest
from scipy.special import ndtr

import runs
from esg.core.spec import Spec
from liabilities.outputs.live_trace import live_trace
from liabilities.outputs.trace import one_policy, trace
from liabilities.outputs.trace_funds import fund_histories
from liabilities.products.indexed import IndexedAnnuity
from liabilities.products.kinds import Gmwb
from liabilities.products.numeric_terms import with_terms
from reports.excel.live import cell_name
from reports.workbooks.trace import write_trace
from tests.liabilities.books import book_of, market
from tests.liabilities.test_month import CASES
from tests.reports.spreadsheets import FUNCTIONS, in_libreoffice, in_python, set_inputs, table_of

YEARS = 8
PATH = market(3, YEARS).paths(range(1, 2))


class Own(Gmwb):
    """Every operation, terms named like a cell and a function, and a term that must be known in advance."""

    fee1: float = 0.0
    rate: float = 4.0
    passes: int = 2
    tenor: float = 5.0
    knots: tuple[float, ...] = (0.5, 1.0, 2.0)
    label: str = "=1+1"

    def start(self, s, policy):
        super().start(s, policy)
        s.lowest = s.account * policy.loading

    def update_bases(self, s, m):
        super().update_bases(s, m)
        s.lowest = np.minimum(s.lowest, s.account)
        for _ in range(self.passes):
            if m.anniversary or not m.duration % 7:
                credit = self.fee1 * s.lowest * (m.zero_rate(self.tenor) > 0.02) * m.index_growth("index")
                s.account += credit
                m.pay("claims", s.lives * credit)

    def lapse_rate(self, s, m):
        moneyness = s.benefit_base / s.account
        level = np.interp(moneyness, self.knots, [1.5, 1, 0.5]) * ndtr(-np.log(moneyness) + abs(m.short_rate))
        return 0.01 / (1 + np.exp(self.rate * (moneyness - 1))) + 0.002 * np.sqrt(level) * m.growth**2


SHOWN = ("every rider", "spread of starts", "spread account with premiums", "fund that falls to zero")
SHOWN += ("lapse table", "rates by age", "income at interest", "overridden gmwb", "guaranteed fund")
POLICIES = {name: CASES[name] for name in SHOWN} | {
    "own product": (Own(withdrawal_rate=0.2), {"loading": 0.9, "count": 3}),
    "indexed annuity": (
        IndexedAnnuity(segment_years=3, buffer=0.1, cap=0.4, lapse=0.05, death={}),
        {"term": 6},
    ),
}


def engine(product, row):
    book = book_of(product, row, horizon_years=YEARS)
    return book, trace(book, "0", PATH)


@cache
def written(case):
    product, row = POLICIES[case]
    book, months = engine(product, row)
    policy = one_policy(book, "0")
    live = live_trace(policy, product, PATH)
    return months, live, fund_histories(policy, PATH)


def workbook(case, folder, **options):
    months, live, funds = written(case)
    write_trace(folder / "trace.xlsx", months, *live, funds)
    return openpyxl.load_workbook(io.BytesIO((folder / "trace.xlsx").read_bytes()), **options)


def every_term_changed(case):
    """Move every live term, from zero too. Return the new inputs, and the engine's trace for them."""
    product, row = POLICIES[case]
    terms = {}
    for term in written(case)[1].inputs:
        if term["section"] == "Terms" and not term["fixed"]:
            (value,) = term["values"]
            whole = isinstance(value, int) or term["name"].endswith("_per_year")
            terms[term["name"]] = (2 if value < 13 else value - 5) if whole else 0.93 * value or 0.011
    if product.dynamic_lapse is True:
        product = product.replace(dynamic_lapse={})
    row = {column: value for column, value in row.items() if not overrides(column, terms)}
    changed = engine(plain(with_terms(product, terms)), row | {"count": 5})[1]
    inputs = {cell_name(name, ()): value for name, value in terms.items()}
    counts = next(one["values"] for one in written(case)[1].inputs if one["name"] == "policy.count")
    for block, count in enumerate(counts, 1):
        inputs[f"policy_count_{block}" if len(counts) > 1 else "policy_count"] = 5 * count / sum(counts)
    return inputs, changed


def overrides(column, terms):
    return any(column in (name.replace(".", "_"), name.rpartition(".")[2]) for name in terms)


def plain(spec):
    """Validate a product whose terms were replaced."""
    return type(spec)(**{key: plain(value) if isinstance(value, Spec) else value for key, value in spec})


def assert_agrees(sheet, months):
    for variable in (months["month"], *months.values()):
        heading = variable.attrs["long_name"]
        found = sheet[heading].to_numpy(float)
        np.testing.assert_allclose(found, variable, rtol=1e-9, atol=1e-7, err_msg=heading)
    unused = sheet.drop(columns=[one.attrs["long_name"] for one in months.variables.values()])
    np.testing.assert_allclose(unused.fillna(0).to_numpy(float), 0, atol=1e-7)


@pytest.mark.parametrize("case", POLICIES)
def test_stored_values_and_formulas_give_the_engines_months(case, tmp_path):
    months = written(case)[0]
    assert_agrees(table_of(workbook(case, tmp_path, data_only=True)["Trace"]), months)
    book = openpyxl.load_workbook(tmp_path / "trace.xlsx")
    inputs, changed = every_term_changed(case)
    set_inputs(book, inputs)
    assert abs(changed.pv_benefits.sum() / months.pv_benefits.sum() - 1) > 1e-3
    assert_agrees(in_python(book), changed)

    formulas = [cell.value for row in book["Steps"].iter_rows() for cell in row if cell.data_type == "f"]
    assert set(re.findall(r"([A-Z.]+)\(", " ".join(formulas))) <= set(FUNCTIONS)
    assert max(map(len, formulas)) < 250


def test_libreoffice_gives_the_engines_months_before_and_after_a_change(tmp_path):
    books, expected = {}, {}
    for case in (*SHOWN[:3], "own product", "indexed annuity"):
        books[case], expected[case] = workbook(case, tmp_path), written(case)[0]
        books[case, "changed"] = openpyxl.load_workbook(tmp_path / "trace.xlsx")
        inputs, expected[case, "changed"] = every_term_changed(case)
        set_inputs(books[case, "changed"], inputs)
    for case, book in in_libreoffice(books, tmp_path).items():
        assert_agrees(table_of(book["Trace"]), expected[case])
        assert not any(cell.data_type == "e" for sheet in book for row in sheet.iter_rows() for cell in row)
        totals = {row[0]: row[1] for row in book["Inputs"].values}
        assert totals["PV of fees"] == pytest.approx(float(expected[case].pv_fees.sum()), rel=1e-10)


def test_terms_that_cannot_be_live_say_why(tmp_path):
    sheet = workbook("own product", tmp_path)["Inputs"]
    live = {row[0]: row[2] for row in sheet.values}
    assert {live[name] for name in ("term_fee1", "rate", "knots_2", "me_fee", "policy_loading")} == {"Yes"}
    assert "in advance" in live["passes"] and "price" in live["tenor"] and "dates" in live["deferral_years"]
    assert [cell.data_type for row in sheet.iter_rows() for cell in row if cell.value == "=1+1"] == ["s"]
    renewals = next(one for one in written("every rider")[1].inputs if one["name"] == "accumulation.renewals")
    assert renewals["fixed"]


def test_the_command_writes_formulas_and_keeps_users_text(tmp_path):
    run_file, policies = runs.init(tmp_path)
    table = openpyxl.load_workbook(policies)
    (cell,) = (cell for sheet in table for row in sheet.iter_rows() for cell in row if cell.value == "0005")
    cell.value, cell.data_type = "=2+{now}", "s"
    table.save(policies)
    months = runs.trace(run_file, tmp_path, policy="=2+{now}", scenario=2)
    book = openpyxl.load_workbook(tmp_path / "trace.xlsx")
    assert book.sheetnames == ["Trace", "Inputs", "Path", "Steps", "Fund", "Charts", "Columns"]
    assert "=2+{now}" in book["Trace"]["A1"].value and len(book["Charts"]._charts) == 6
    assert_agrees(in_python(book), months)
