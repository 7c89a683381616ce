import codecs
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from esg.core.errors import InputError
from runs.config.run_file import read_run_file, run_file_of
from runs.readers.formats.documents import read_toml
from tests.runs.command import tailcube
from tests.runs.small_run import RUN, edit


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "kappa =",
            "kapa =",
            "scenarios.pricing.equity.sp500.kapa: is not a known key; did you mean 'kappa'?",
        ),
        ("[products.income]", "[product.income]", "product: is not a known key; did you mean 'products'?"),
        ("window", "windows", "funds.managed.windows: is not a known key; did you mean 'window'?"),
        ('"svjd"', '"svj"', "equity.sp500.model: 'svj' is not known; did you mean 'svjd'?"),
        ('kind = "gmwb"', "", "products.income.kind: is required"),
        ("withdrawal_rate = 0.07", "", "products.income.withdrawal_rate: is required"),
        ("guarantee_fee = 0.009", "guarantee_fee = 90", "income.guarantee_fee: 90 is outside 0 to 0.5"),
        ("guarantee_fee = 0.009", "guarantee_fee = 90", "for 90 bp write 0.009"),
        (
            "target = 0.12",
            "target = 12",
            "funds.managed.target: 12 is outside 0 to 3. It is a decimal: for 12%",
        ),
        ("0.03, 0.05]", "3, 0.05]", "products.income.lapse[2]: 3 is outside 0 to 1"),
        ("xi = 0.0955", "xi = nan", "sp500.xi: must be a finite number"),
        ("seed = 1", 'seed = "1"', "scenarios.pricing.seed: expected a number, not the text '1'"),
        ("count = 300", "count = 0", "scenarios.pricing.count: must be greater than or equal to 1, not 0"),
        ("count = 300", "count = 10000000000000", "scenarios.pricing.count: must be less than or equal to"),
        (
            "count = 300",
            "count = 50000000\nsteps_per_year = 1200",
            "at this scenario count, the outputs would take",
        ),
        ("count = 300", "count = 300\ncount = 3", "is not valid TOML: Cannot overwrite a value (at line 5"),
        ('"policies.csv"', '"C:\\data\\policies.csv"', "Write a Windows path with forward slashes"),
        ('"policies.csv"', '"absent.csv"', "absent.csv"),
        ('asset = "sp500"', 'asset = "sp50"', "funds.managed: the scenarios have no asset 'sp50'"),
        ('extends = "pricing"', 'extends = "prising"', "scenarios.real.extends: there is no set 'prising'"),
        ('extends = "pricing"', 'extends = "real"', "extend each other in a circle"),
        ("equity.sp500.drift = 0.0864", "", "scenarios.real: equity.sp500 needs drift or risk_premium"),
        ("[scenarios.real]", '[scenarios."../real"]', "the name is used as a file name"),
        ("[scenarios.real]", "[scenarios.Pricing]", "differs only in case"),
    ],
)
def test_a_mistake_is_refused_by_file_key_and_cause_before_anything_is_written(run_file, old, new, message):
    edit(run_file, old, new)
    outcome = tailcube("run", run_file, "-o", run_file.parent / "out", "--json")
    assert (outcome.code, outcome.out) == (2, "")
    assert f"{run_file}: " in outcome.err
    assert message in outcome.err
    assert not (run_file.parent / "out").exists()


def test_all_bad_rows_are_named_at_once(run_file):
    edit(run_file.parent / "policies.csv", "100000", "-5")
    edit(run_file.parent / "policies.csv", "B2,savings", "B2,saving")
    error = tailcube("run", run_file).err
    assert re.search(r"policies\.csv.*row 2.*account_value.*row 3.*did you mean 'savings'", error, re.DOTALL)


def test_extends_merges_key_by_key_and_another_model_replaces(run_file):
    additions = """[scenarios.third]
extends = "real"
rates = { model = "constant", rate = 0.01 }
equity.sp500 = { xi = 0.3, risk_premium = 0.04 }
[funds.managed]"""
    edit(run_file, "[funds.managed]", additions)
    sets = read_run_file(run_file).sets
    assert sets["third"].rates.model_dump() == {"model": "constant", "rate": 0.01}
    assert sets["third"].equity["sp500"] == sets["pricing"].equity["sp500"].replace(xi=0.3, risk_premium=0.04)
    assert (sets["third"].measure, sets["third"].count) == ("real_world", 300)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_run_file_saved_by_a_windows_editor_reads_the_same(run_file, encoding):
    clean = read_run_file(run_file)
    run_file.write_bytes(codecs.encode(f"# Prämien für März{RUN}".replace("\n", "\r\n"), encoding))
    assert read_run_file(run_file) == clean


def places(table, path=()):
    for key, value in table.items():
        yield (*path, key)
        if isinstance(value, dict):
            yield from places(value, (*path, key))


ANYTHING = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text(max_size=4) | st.dates(),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["model", "file", "x"]), inner)
    ),
    max_leaves=4,
)


@given(data=st.data())
def test_any_value_at_any_key_is_read_or_refused(run_file, data):
    document = table = read_toml(run_file)
    *parents, key = data.draw(st.sampled_from(list(places(document))))
    for parent in parents:
        table = table[parent]
    table[key] = data.draw(ANYTHING)
    try:
        outcome = str(run_file_of(document, run_file).path)
    except InputError as error:
        outcome = str(error)
    assert outcome.startswith(str(run_file))
