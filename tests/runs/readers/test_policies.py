import datetime
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from esg.core.errors import InputError, TailcubeWarning
from liabilities.inforce.columns import PolicyError
from runs.readers.policies.policy_file import PolicyFile, read_policies

pytestmark = pytest.mark.filterwarnings("error::esg.core.errors.TailcubeWarning")

BOOK = """Policy ID,Product,Fund,Sex,Entry Age,Account Value,Benefit Base,Plan,Agent
007,Income,managed, male,62,1000,1200,1,Ann
NA,income,,Female,58.5,2000,,2.0,Bob
P3,savings,Managed,f,45,3000,,X,Ann
"""


@pytest.fixture
def read(tmp_path):
    def of(content=BOOK, **keys):
        (tmp_path / "p.csv").write_text(content, encoding="utf-8")
        keys.setdefault("columns", {"age": "entry age"})
        return read_policies(PolicyFile(file="p.csv", **keys), tmp_path, ["income", "savings"], ["managed"])

    return of


def test_frame_has_our_names_and_the_rows_of_the_file(read):
    frame = read(missing=["NA"]).frame
    assert frame.index.tolist() == [2, 3, 4]
    assert frame.drop(columns="benefit_base").to_dict("list") == {
        "policy_id": ["007", "NA", "P3"],
        "product": ["income", "income", "savings"],
        "fund": ["managed", None, "managed"],
        "sex": ["M", "F", "F"],
        "age": [62, 58.5, 45],
        "account_value": [1000, 2000, 3000],
    }
    np.testing.assert_array_equal(frame.benefit_base, [1200, np.nan, np.nan])


def test_defaults_fill_absent_columns_and_blank_cells(read):
    day = datetime.date(2014, 6, 1)
    frame = read(defaults={"fund": 7, "benefit_base": 5, "joint_sex": "female", "issue_date": day}).frame
    assert frame.fund.tolist() == ["managed", "7", "managed"]
    assert frame.benefit_base.tolist() == [1200, 5, 5]
    assert frame.joint_sex.tolist() == ["F"] * 3
    assert frame.issue_date.tolist() == [pd.Timestamp(day)] * 3


def test_named_heading_wins_and_may_serve_twice(read):
    frame = read(columns={"age": "Entry Age", "benefit_base": "Account Value"}).frame
    assert frame.benefit_base.tolist() == frame.account_value.tolist() == [1000, 2000, 3000]


def test_heading_named_as_one_column_is_not_silently_another_too(read):
    content = BOOK.replace("Entry Age", "term")
    with pytest.warns(TailcubeWarning, match="both as age and as term"):
        read(content, columns={"age": "term"})
    assert "term" not in read(content, columns={"age": "term"}, ignore=["term"]).frame


def test_accounts_in_several_funds(read):
    content = "policy_id,product,Account Value.MANAGED,Bonds\n1,income,10,20\n"
    frame = read(content, columns={}, accounts={"safe": "bonds"}).frame
    assert frame.loc[2, ["account_value.managed", "account_value.safe"]].tolist() == [10, 20]


@pytest.mark.parametrize(
    ("where", "ids"),
    [
        ({"agent": "ANN"}, ["007", "P3"]),
        ({"plan": 2}, ["NA"]),
        ({"plan": [1, "x"]}, ["007", "P3"]),
        ({"agent": "Ann", "entry age": [45, 58.5]}, ["P3"]),
        ({"policy_id": "007"}, ["007"]),
    ],
)
def test_where_selects_by_the_users_headings(read, where, ids):
    assert read(where=where).frame.policy_id.tolist() == ids


def test_rows_left_out_are_not_read_but_still_show_the_date_order(read):
    content = "policy_id,product,fund,account_value,issue_date\n1,a,f,5,01/06/2014\n2,b,f,?,13/06/2014\n"
    frame = read(content, columns={}, where={"product": "a"}).frame
    assert frame.issue_date.tolist() == [pd.Timestamp("2014-06-01")]


def test_where_that_finds_nothing_is_not_silent(read):
    with pytest.raises(InputError, match=r"where\.agent asks for 'Anne'.*did you mean 'Ann'"):
        read(where={"agent": "Anne"})
    with pytest.raises(InputError, match="no row meets all"):
        read(where={"agent": "Bob", "plan": 1})
    with pytest.warns(TailcubeWarning, match="'Bobb'"):
        read(where={"agent": ["Ann", "Bobb"]})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"columns": {"acount_value": "AV"}}, "did you mean 'account_value'"),
        ({"columns": {"AV": "account_value"}}, 'write account_value = "AV"'),
        ({"defaults": {"fnd": "a"}}, "did you mean 'fund'"),
        ({"defaults": {"count": "many"}}, "count must be a number"),
        ({"defaults": {"sex": 1}}, 'sex must be "M" or "F"'),
        ({"where": {"plan": []}}, "a value to keep"),
    ],
)
def test_bad_keys_are_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        PolicyFile(file="p.csv", **keys)


@pytest.mark.parametrize("heading", ["benefit_bse", "benefit_bsae", "Benefit Bases", "benefit_bace"])
def test_misspelt_optional_heading_is_refused(read, heading):
    content = BOOK.replace("Benefit Base", heading)
    with pytest.raises(InputError, match=f"'{heading}' looks like a misspelling of 'benefit_base'"):
        read(content)
    assert "benefit_base" not in read(content, ignore=[heading]).frame


@pytest.mark.parametrize("heading", ["policy_count", "Benefit base ($)", "duration_mth", "cuont"])
def test_heading_that_resembles_ours_is_warned_of(read, heading):
    with pytest.warns(TailcubeWarning, match="not read, though they resemble policy columns"):
        read(BOOK.replace("Benefit Base", heading))


@pytest.mark.parametrize("heading", ["step_up", "Dynamic lapse", "fee_base"])
def test_term_that_a_row_cannot_override_is_warned_of(read, heading):
    content = BOOK.replace("Agent", heading)
    with pytest.warns(TailcubeWarning, match=f"cannot override those terms: '{heading}'"):
        read(content)
    read(content, ignore=[heading])


def test_a_withdrawal_fee_is_not_read_in_silence(read):
    content = "policy_id,product,fund,account_value,Withdrawal Fee\nA,income,managed,100,0.07\n"
    with pytest.warns(TailcubeWarning, match="'Withdrawal Fee' is read as a yearly fee on the withdrawal"):
        read(content, columns={})


def test_an_indexed_annuitys_columns_are_left_unread_in_other_books(read):
    content = "policy_id,product,fund,account_value,Cap,Floor\nA,income,managed,100,large,ground\n"
    assert list(read(content, columns={}).frame) == ["policy_id", "product", "fund", "account_value"]


def test_a_remaining_term_is_not_read_in_silence(read):
    content = "policy_id,product,fund,account_value,Remaining Term\nA,income,managed,100,3\n"
    with pytest.warns(TailcubeWarning, match="'Remaining Term' is read as the years to maturity"):
        assert "remaining_term" in read(content, columns={}).frame
    assert read(content, columns={"remaining_term": "Remaining Term"}).frame["remaining_term"].tolist() == [3]
    assert "remaining_term" not in read(content, columns={}, defaults={"term": 10}).frame


def test_absent_columns_are_refused_with_the_key_to_set(read):
    with pytest.raises(InputError, match=r'columns = \{ account_value = "Account Val" \}'):
        read(BOOK.replace("Account Value", "Account Val"))
    with pytest.raises(InputError, match="no column 'entry_ag'; did you mean 'Entry Age'"):
        read(columns={"age": "entry_ag"})


def test_bad_cells_of_all_columns_are_reported_at_once(read):
    expected = (
        r"(?s)3 problems.*row 2, column 'Sex'.*row 3, column 'Entry Age'.*row 4, column 'Account Value'"
    )
    with pytest.raises(InputError, match=expected):
        read(BOOK.replace(" male", "1").replace("58.5", "old").replace("3000", "3O00"))


def test_refusal_by_the_engine_is_put_in_the_users_terms(read):
    problems = [(3, "age", "is below the table"), *((row, "count", "is negative") for row in (2, 3, 4))]
    message = str(read(defaults={"count": -1}).explain(PolicyError(problems)))
    assert message.splitlines()[1:] == [
        "  row 2: count, from defaults: is negative",
        "  row 3, column 'Entry Age': as age, is below the table",
    ]


@settings(max_examples=100)
@given(st.integers(0, len(BOOK)), st.integers(0, 12), st.text(',;"\n.1x%', max_size=4))
def test_fuzzed_book_is_read_or_refused(read, at, dropped, added):
    with suppress(InputError, TailcubeWarning):
        frame = read(BOOK[:at] + added + BOOK[at + dropped :], where={"plan": [1, "X"]}).frame
        assert frame.age.dtype == float


LIFELIB = {
    "product": "spec_id",
    "age": "age_at_entry",
    "term": "policy_term",
    "count": "policy_count",
    "duration_months": "duration_mth",
    "account_value": "premium_pp",
    "benefit_base": "sum_assured",
}


def test_lifelib_model_points_match_their_spot_values(shared_data):
    def points(name, key):
        keys = {"columns": LIFELIB | {"policy_id": key}, "defaults": {"fund": "equity"}}
        return read_policies(PolicyFile(file=f"lifelib/model_point_{name}.xlsx", **keys), shared_data).frame

    book = points("10000", "policy_id")
    assert (len(book), book["count"].sum(), book.benefit_base.sum()) == (10_000, 503_346, 5_060_517_000)
    assert book.loc[2, ["policy_id", "product", "age", "sex"]].tolist() == ["1", "B", 47, "M"]
    assert points("samples", "point_id").loc[5, ["product", "term", "account_value"]].tolist() == [
        "D",
        9999,
        1000,
    ]
    assert points("moneyness", "point_id").account_value.iloc[[0, 8]].tolist() == [500_000, 300_000]


def test_gan_and_valdez_in_force_matches_its_spot_values_once_the_date_order_is_given(shared_data):
    inforce = PolicyFile(
        file="va/inforce.csv",
        columns={"policy_id": "recordID", "product": "productType", "sex": "gender", "benefit_base": "gbAmt"},
        accounts={str(i): f"FundValue{i}" for i in range(1, 11)},
        ignore=["wbWithdrawalRate", "matDate", "baseFee", "riderFee", "gmwbBalance"],
    )
    with pytest.raises(InputError, match=r"'issueDate': '1/10/2009' could be.*date_order"):
        read_policies(inforce, shared_data)
    book = read_policies(inforce.replace(date_order="day_first"), shared_data).frame
    assert book.sex.value_counts().to_dict() == {"M": 1133, "F": 767}
    assert book.benefit_base.sum() == pytest.approx(590_052_767.75, abs=0.005)
    assert book.filter(like="account_value.").sum().sum() == pytest.approx(406_015_190.64, abs=0.005)
    assert book.loc[2, ["policy_id", "product", "issue_date"]].tolist() == [
        "14",
        "ABRP",
        pd.Timestamp("2009-10-01"),
    ]
