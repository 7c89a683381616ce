"""What `check` and the workbook say about a policy file, and the keys for other layouts."""

import tomllib
import warnings
from importlib import resources

import pandas as pd
import pytest
from pydantic import TypeAdapter, ValidationError

import runs
from assets.funds.rules import Fund
from docs.tools.examples import DOCS, code_blocks
from esg import InputError
from liabilities.plausibility.review import implausible_values
from liabilities.products.kinds import AnyProduct
from runs.config.study import read_study
from runs.readers.policies.policy_file import PolicyFile, read_policies
from tests.runs.command import tailcube

RUN = """
[scenarios.pricing]
measure = "risk_neutral"
count = 20
rates = { model = "constant", rate = 0.02 }
equity.index = { model = "black_scholes", vol = 0.2 }
[funds]
mix = { kind = "fixed_mix", weight = 0.6 }
[products]
income = { kind = "gmwb", withdrawal_rate = 0.05 }
savings = { kind = "endowment" }
[policies]
file = "p.csv"
columns = { term = "Years" }
defaults = { fund = "mix" }
where = { status = "A" }
"""
EXTRACT = """policy_id,product,sex,age,Account Value,GLWB Base,count,Years,Status,=Agent
1,income,F,80,1000.25,1500,2,10,A,x
2,savings,M,60,500,,,5,A,y
3,savings,M,60,7000,,,5,L,z
"""


@pytest.fixture
def run_file(tmp_path):
    (tmp_path / "p.csv").write_text(EXTRACT)
    (tmp_path / "run.toml").write_text(RUN)
    return tmp_path / "run.toml"


def test_check_lists_headings_defaults_and_control_totals(run_file):
    outcome = tailcube("check", run_file, "--json")
    found = outcome.json
    assert found["columns"] == {
        "read": ["policy_id", "product", "sex", "age", "Account Value", "count", "Years", "Status"],
        "unread": ["GLWB Base", "=Agent"],
        "defaulted": ["fund", "duration_months", "count", "annual_premium", "benefit_base"],
    }
    assert found["rows_left_out"] == 1
    assert found["totals"] == [
        {"item": "rows", "rows": 2, "sum": 2, "total": 3},
        {"item": "account_value", "rows": 2, "sum": 1500.25, "total": 2500.5},
    ]
    assert "'GLWB Base' (withdrawal_base)" in outcome.err
    assert "column term ('Years') ends lifetime withdrawals" in outcome.err
    shown = tailcube("check", run_file).out
    assert "Headings not read: GLWB Base, =Agent" in shown and "2,500.50" in shown and "warnings" in shown


def test_the_workbook_lists_them_too(run_file, tmp_path):
    assert tailcube("run", run_file, "-o", tmp_path / "out").code == 0
    sheet = pd.read_excel(tmp_path / "out" / "report.xlsx", "Policy data", header=None, engine="calamine")
    rows = [row.dropna().tolist() for _, row in sheet.iterrows()]
    assert ["Whole book", "account_value", 2, 1500.25, 2500.5] in rows
    assert ["savings", "account_value", 1, 500, 500] in rows
    assert ["fund", "mix, from defaults", 2] in rows
    assert ["Years", "term"] in rows and ["=Agent", "not read"] in rows


def test_the_demo_the_template_and_the_examples_raise_no_question(tmp_path):
    template, _ = runs.init(tmp_path)
    examples = [DOCS.parent / "examples" / f"{name}.toml" for name in ("risk", "reserves", "xue")]
    for run_file in (template, resources.files("runs.example") / "run.toml", *examples):
        with warnings.catch_warnings(action="ignore"):
            assert [text for text in read_study(run_file).warnings if "demonstration" not in text] == []


def test_the_manuals_products_and_funds_raise_no_question():
    blocks = [block for page in DOCS.rglob("*.md") for block in code_blocks(page) if block.language == "toml"]
    specs = {"products": {}, "funds": {}}
    for number, block in enumerate(blocks):
        for key, kind in (("products", AnyProduct), ("funds", Fund)):
            for name, terms in tomllib.loads(block.text).get(key, {}).items():
                if isinstance(terms.get("mortality"), dict):  # Only a run file's reader takes this form.
                    del terms["mortality"]
                if "kind" in terms and "formula" not in terms:
                    specs[key][f"{name} {number}"] = TypeAdapter(kind).validate_python(terms)
    assert all(specs.values())
    no_rows = pd.DataFrame({"policy_id": [], "product": []})
    assert list(implausible_values(no_rows, specs["products"], specs["funds"], None)) == []


@pytest.fixture
def read(tmp_path):
    def frame(content, **keys):
        (tmp_path / "p.csv").write_text(content)
        settings = PolicyFile(file="p.csv", defaults={"fund": "mix"}, **keys)
        return read_policies(settings, tmp_path).frame.sort_index(axis="columns")

    return frame


CLEAN = """policy_id,product,sex,joint_age,count,account_value,me_fee,duration_months,term,withdrawing
2,income,M,,4,2500,0.0125,31,10,yes
3,income,F,61,1,7000,0.009,0,,no
"""
CODED = """product,sex,joint_age,count,account_value,me_fee,duration_months,term,withdrawing
07,1,0,4,10,125,2.58,120,P
07,2.0,61,1,7,90,0,Life,N
"""
KEYS = {
    "row_ids": True,
    "codes": {
        "product": {"07": "income"},
        "sex": {"1": "M", "2": "female"},
        "joint_age": {"0": ""},
        "term": {"life": ""},
        "withdrawing": {"P": True},
    },
    "units": {
        "account_value": "thousands",
        "me_fee": "basis_points",
        "duration_months": "years",
        "term": "months",
    },
    "totals": ["account_value"],
}


def test_codes_units_totals_and_row_numbers_give_the_clean_table(read):
    pd.testing.assert_frame_equal(read(CODED, **KEYS), read(CLEAN))


def test_a_text_code_is_not_confused_with_the_same_number(read):
    content = "product,account_value\n01,5\n1,5\n"
    assert read(content, row_ids=True, codes={"product": {"01": "a"}})["product"].tolist() == ["a", "1"]


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (CODED, {}, "set row_ids = true"),
        (CLEAN.replace(",M,", ",1,"), {}, "give its meaning in codes.sex"),
        (CLEAN.replace("yes", "P"), {}, "row 2, column 'withdrawing'.*codes.withdrawing"),
        (CLEAN, {"units": {"guarantee_fee": "percent"}}, "units names guarantee_fee, which is not read"),
        (CLEAN.replace("0.0125", "1.25%"), {"units": {"me_fee": "percent"}}, "have a % sign"),
        (CLEAN.replace(",4,", ",0,"), {"totals": ["account_value"]}, "a count of 0"),
    ],
)
def test_a_refusal_names_the_key_that_helps(read, content, keys, message):
    with pytest.raises(InputError, match=message):
        read(content, **keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"units": {"me_fee": "years"}}, "its units are percent, basis_points"),
        ({"codes": {"sex": {"1": "X"}}}, 'sex must be "M" or "F"'),
        ({"totals": ["age"]}, "not a column of amounts"),
    ],
)
def test_keys_that_do_not_fit_their_columns_are_refused(keys, message):
    with pytest.raises((ValidationError, InputError), match=message):
        PolicyFile(file="p.csv", **keys)
