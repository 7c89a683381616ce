import contextlib
import re
import subprocess
import sys
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from esg.core.errors import InputError, TailcubeWarning
from liabilities.mortality.basis import Mortality
from liabilities.mortality.laws import NORWAY_2018
from runs.readers.mortality.basis import read_mortality

pytestmark = pytest.mark.filterwarnings("error::esg.core.errors.TailcubeWarning")
LAW = {"a": 5.9e-4, "b": 1.4e-6, "c": 0.127}
Q = NORWAY_2018["M"].by_age()[:, 0]
PLAIN = "age,q\n60,0.01\n61,0.02\n62,0.5\n"
SELECT_XML = """<?xml version="1.0" encoding="utf-8"?>
<XTbML><ContentClassification><ContentType tc="4">Insured Lives Mortality</ContentType>
<TableName>Example</TableName></ContentClassification>
<Table><MetaData><ScalingFactor>0</ScalingFactor><AxisDef id="Age"/><AxisDef id="Duration"/></MetaData>
<Values><Axis t="60"><Axis><Y t="1">0.001</Y><Y t="2">2E-03</Y></Axis></Axis>
<Axis t="61"><Axis><Y t="1">0.003</Y><Y t="2">0.004</Y></Axis></Axis></Values></Table>
<Table><Values><Axis><Y t="62">0.1</Y><Y t="63">0.5</Y></Axis></Values></Table></XTbML>"""
SELECT_EXPORT = (
    "Table Name:,Example,\nContent Type:,Insured Lives Mortality,\n\nTable # ,1,\nRow\\Column,1,2\n"
    "60,0.001,0.002\n61,0.003,0.004\n\nTable # ,2,\nRow\\Column,1,\n62,0.1,\n63,0.5,\n"
)
SELECT_BY_ISSUE = "issue age,1,2,ultimate\n60,0.001,0.002,0.1\n61,0.003,0.004,0.5\n"
SELECT_BY_ATTAINED = "Age,0,1,2\n\n60,0.001,,\n61,0.003,0.002,\n62,,0.004,0.1\n63,,,0.5\n"
BY_SEX = "Year,Sex,Age,mx,qx\n2020,M,60,9,0.01\n2020,M,61+,9,1\n2020,F,60,9,0.005\n2020,F,61+,9,1\n"


@pytest.fixture
def read(tmp_path):
    def read(text="", **table):
        (tmp_path / "t").write_text(text, encoding="utf-8", errors="replace")
        return read_mortality(table or {"male": "t"}, tmp_path / "run.toml")[0]

    return read


def csv(rates, heading="q"):
    return f"age,{heading}\n" + "".join(f"{age},{q:.8f}\n" for age, q in enumerate(rates))


def test_defaults_laws_and_shared_keys(read, tmp_path):
    assert read_mortality({}, tmp_path / "run.toml") == (Mortality(), [])
    assert read(male=LAW, female={"built_in": "norway_2018"}) == Mortality(male=LAW, female=NORWAY_2018["F"])
    assert read(male=LAW).missing("F")
    assert read(multiplier=1.15).male.q(60) == pytest.approx(1.15 * Q[60])
    mixed = read(PLAIN, file="t", multiplier=2, male={"age_shift": 1}, female=LAW | {"multiplier": 1})
    assert mixed.male.q(60) == 0.04
    assert mixed.female == Mortality(female=LAW).female


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        "Our table, of 2024\n\nAlter;qx;lx\n62;0,5;1\n61;0,02;2\n60;0,01;3\n",
        "q\tAGE\n1%\t60\n2%\t61\n50%\t62\n\nSource: our own\n",
        "age,male,female\n60,0.01,0\n61,0.02,0\n62,0.5,0\n63,,1\n",
        ",age,q,improvement\n0,60.0,0.01,0.01\n1,61.0,0.02,0.01\n2,62.0,0.5,0.01\n",
    ],
)
def test_plain_tables(read, text):
    assert read(text).male.q([60, 61, 62, 63]).tolist() == [0.01, 0.02, 0.5, 1]


@pytest.mark.parametrize("text", [SELECT_XML, SELECT_EXPORT, SELECT_BY_ISSUE, SELECT_BY_ATTAINED])
def test_four_layouts_of_one_select_table(read, text):
    basis = read(text).male
    assert basis.q([60, 61, 62, 63], [0, 1, 2, 3]).tolist() == [0.001, 0.002, 0.1, 0.5]
    assert basis.q([61, 62, 63], [0, 1, 2]).tolist() == [0.003, 0.004, 0.5]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (
            "Leeftijd,Kans,Ook\n60,0.01,0\n61,0.02,0\n62,0.5,0\n",
            {"columns": {"age": "leeftijd", "rate": "Kans"}},
        ),
        ("Title\nn,y,y\n60,9,0.01\n61,9,0.02\n62,9,0.5\n", {"columns": {"age": 1, "rate": 3}}),
        ("0.01,60\n0.02,61\n0.5,62\n", {"header_row": 0, "columns": {"age": 2, "rate": 1}}),
        ("age,g,q\n60,M,0.01\n61,M,0.02\n62,M,0.5\n60,F,1\n", {"columns": {"sex": "g"}}),
        ("age (ANB),q\n60,10\n61,20\n62,500\n", {"per": 1000}),
        (",q\n60 years,0.01\n61 years,0.02\n62 years,0.5\n", {}),
        ("age,n\n60,10000\n61,9900\n62,9702\n63,4851\n64,0\n", {"values": "survivors"}),
        ("age,lx,dx\n60,10000,100\n61,9900,198\n62,9702,4851\n63,4851,4851\n64,0,0\n", {}),
    ],
)
@pytest.mark.filterwarnings("error")
def test_keys_make_any_plain_table_readable(read, text, keys):
    assert read(text, male={"file": "t"} | keys).male.q([60, 61, 62, 63]) == pytest.approx(
        [0.01, 0.02, 0.5, 1]
    )


def test_a_scale_of_negative_rates_is_questioned(read):
    def factor(**keys):
        basis = read("age,g\n60,-0.02\n", male=LAW | {"improvement": {"file": "t"} | keys, "base_year": 2020})
        return basis.male.q(60, year=2021) / basis.male.q(60, year=2020)

    with pytest.warns(TailcubeWarning, match="negated = true"):
        assert factor() == pytest.approx(1.02)
    with warnings.catch_warnings(action="error"):
        assert [factor(negated=True), factor(negated=False)] == pytest.approx([0.98, 1.02])
        assert factor(negated=True, exponential=True, half_time=1) == pytest.approx(np.exp(-0.02 * np.pi / 4))


def test_selection_factors_by_issue_age(read):
    basis = read("issue age,1,2\n60,0.5,0.6\n61,0.7,0.8\n", male=LAW | {"selection": "t"}).male
    ages = [60, 61, 62, 61, 62, 80]
    assert basis.q(ages, [0, 1, 2, 0, 1, 0]) / basis.q(ages) == pytest.approx([0.5, 0.6, 1, 0.7, 0.8, 0.7])
    assert Mortality.model_validate_json(Mortality(male=basis).model_dump_json()).male == basis


def test_a_column_of_sexes_serves_both(read):
    mortality = read(BY_SEX, file="t")
    assert (mortality.male.q(60), mortality.female.q(60)) == (0.01, 0.005)


def test_improvement_as_a_number_a_column_or_a_grid(read):
    def factor(text, improvement):
        basis = read(text, male=LAW | {"improvement": improvement, "base_year": 2020}).male
        return basis.q(60, year=2023) / basis.q(60, year=2020)

    assert factor("", 0.01) == pytest.approx(0.99**3)
    assert factor("age,rate\n60,1.5%\n", "t") == pytest.approx(0.985**3)
    assert factor("age,trend\n60,0.02\n", {"file": "t", "exponential": True}) == pytest.approx(np.exp(-0.06))
    assert factor("age,2021,2022\n≤ 60,0.01,0.02\n", "t") == pytest.approx(0.99 * 0.98**2)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("age,q\n", "has no rows"),
        ("60,0.01\n61,0.5\n", "needs the columns age and q"),
        (",Leeftijd,q\n0,60,0.01\n1,61,0.5\n", "as in columns = { age = 1, rate = 2 }"),
        (PLAIN.replace("61,0.02\n", ""), "row 3, age 62: this age follows age 60, so age 61 is missing"),
        (PLAIN.replace("61,", "60,"), "row 3, age 60: this age is given twice"),
        (PLAIN.replace("0.02", ""), "row 3, age 61: the cell has no rate"),
        (PLAIN.replace("0.02", "-0.02"), "row 3, age 61: q = -0.02 is outside 0 to 1"),
        (PLAIN.replace("0.02", "x"), "row 3, column 'q': 'x' is not a number"),
        (PLAIN.replace("61,", "61.5,"), "row 3, column 'age': the value is not a whole age"),
        (PLAIN.replace("60,", ","), "row 2, column 'age': the value is not a whole age"),
        (PLAIN.replace("0.", "0,"), "decimal commas"),
        (csv(1000 * Q), "per mille: if so, divide them by 1,000"),
        (csv(100 * Q), "in percent: if so, divide them by 100"),
        (csv(1 - Q[:100], "px"), "no column of rates"),
        (csv(1 - Q[:106], "value"), "survival rates"),
        (csv(1e5 * np.cumprod(1 - Q), "value"), "numbers alive"),
        (csv(np.interp(range(106), [80, 104], [0.015, 0])), "look like an improvement scale"),
        (csv([0.01] * 9, "improvement"), "holds an improvement scale"),
        ("age,smoker,non-smoker\n60,0.5,0.4\n", "\n  smoker\n  non-smoker"),
        ("age,1,2\n60,0.4,0.5\n", "'issue age' or 'attained age'"),
        (SELECT_XML.replace(">0</Scal", ">3</Scal"), "scaling factor 3"),
        (SELECT_XML.replace("0.003", "nan"), "age 61: the value at 1 is 'nan'"),
        (SELECT_XML.replace("Insured Lives Mortality", "Claim Incidence"), "holds rates of Claim Incidence"),
        ('<!DOCTYPE x [<!ENTITY a "b">]><XTbML>&a;</XTbML>', "declares XML entities"),
        ("<html><body/></html>", "no Table element"),
    ],
    ids=lambda value: value[:24],
)
def test_refused_files(read, text, cause):
    with pytest.raises(InputError, match=rf"(?s)run\.toml: mortality\.male: .*/t\b.*{re.escape(cause)}"):
        read(text)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"males": "t"}, "mortality.males: is not a known key; did you mean 'male'"),
        ({"male": 3}, "mortality.male: must be a table"),
        ({"male": "u"}, "no such file"),
        ({"male": {"a": 0.001, "b": 1e-6}}, "mortality.male.c: is required"),
        ({"male": LAW | {"file": "t"}}, "give just one of"),
        ({"male": {"multiplier": 2}}, "give just one of"),
        ({"male": LAW | {"fit": [30, 90]}}, "mortality.male: fit is for a table"),
        ({"male": {"file": "t", "fit": [30, 190]}}, "mortality.male.fit[2]"),
        ({"male": LAW | {"multiplier": 115}}, "for 115% write 1.15"),
        ({"male": LAW | {"improvement": 1.5}}, "for 1.5% write 0.015"),
        ({"male": LAW | {"improvement": {"file": "t", "tabel": "x"}}}, "improvement.tabel: is not a known"),
        ({"male": LAW | {"improvement": "t"}}, "look like death rates"),
    ],
)
def test_refused_keys(read, table, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        read(csv(Q, "value"), **table)


@pytest.mark.parametrize(("rates", "doubt"), [(Q[:70], "ends at age 69"), (1000 * Q[:30], "per mille")])
def test_doubtful_tables_are_used_aloud(read, rates, doubt):
    with pytest.warns(TailcubeWarning, match=doubt):
        read(csv(rates))


@settings(max_examples=200)
@given(
    st.sampled_from([PLAIN, SELECT_XML, SELECT_EXPORT, SELECT_BY_ISSUE, SELECT_BY_ATTAINED, BY_SEX]),
    st.lists(
        st.tuples(st.floats(0, 1), st.integers(0, 9), st.text(',;\n"0169.-e+ <>/²', max_size=4)), max_size=3
    ),
    st.sampled_from([{"file": "t"}, LAW | {"improvement": "t", "base_year": 2020}, LAW | {"selection": "t"}]),
)
def test_a_damaged_file_is_refused_or_gives_probabilities(read, text, edits, keys):
    for where, removed, added in edits:
        at = int(where * len(text))
        text = text[:at] + added + text[at + removed :]
    with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore", category=TailcubeWarning):
        base, factor = read(text, male=keys).grids(2025, 5)
        assert not np.any(base < 0)
        assert np.all(factor > 0)
        assert np.all(base[:, -1] == 1)


def test_scipy_is_not_imported_without_a_fit():
    code = "import sys, runs.readers.mortality; sys.exit('scipy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
