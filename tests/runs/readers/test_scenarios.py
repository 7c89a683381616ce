from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from esg.core.errors import InputError, TailcubeWarning
from runs.readers.scenarios.external import ScenarioFile, read_scenarios

pytestmark = pytest.mark.filterwarnings("error::esg.core.errors.TailcubeWarning")

COUNT, MONTHS = 8, 60
_RANDOM = np.random.default_rng(3)
FACTORS = {
    "us": np.exp(_RANDOM.normal(0.006, 0.05, (COUNT, MONTHS))),
    "cash": np.exp(0.003 + _RANDOM.normal(0, 1e-4, (COUNT, MONTHS)).cumsum(axis=1)),
}
LEVELS = {name: np.cumprod(np.insert(steps, 0, 1, axis=1), axis=1) for name, steps in FACTORS.items()}
FORMS = {"factors": lambda factors: factors, "returns": lambda factors: factors - 1, "log_returns": np.log}


def long(series=LEVELS, time="month", per_month=1):
    count, width = next(iter(series.values())).shape
    scenario, month = np.indices((count, width)).reshape(2, -1)
    keys = {"scenario": scenario + 1, time: (month + MONTHS + 1 - width) * per_month}
    return pd.DataFrame(keys | {name: values.ravel() for name, values in series.items()})


@pytest.fixture
def read(tmp_path):
    def of(table=None, **keys):
        if table is not None:
            table.to_csv(tmp_path / "s.csv", index=False)
        source = read_scenarios(ScenarioFile(**{"file": "s.csv", "measure": "real_world"} | keys), tmp_path)
        return source.paths(range(source.count))

    return of


@pytest.fixture
def funds(tmp_path):
    def write(series):
        for name, values in series.items():
            np.savetxt(tmp_path / f"{name}.csv", values, delimiter=",")
        return [f"{name}.csv" for name in series]

    return write


def assert_market(paths, assets=("us", "cash")):
    assert paths.assets == assets
    np.testing.assert_array_equal(paths.times, np.arange(MONTHS + 1) / 12)
    np.testing.assert_allclose((paths.equity[0] / paths.equity[0, 0]).T, LEVELS["us"], rtol=1e-13)
    np.testing.assert_allclose(paths.discount.T, 1 / LEVELS["cash"], rtol=1e-13)


def test_levels_are_recognised_in_any_order_of_rows(read):
    assert_market(read(long().sample(frac=1, random_state=0).assign(currency="EUR")))


@pytest.mark.parametrize("kind", FORMS)
@pytest.mark.parametrize("at_zero", [None, 1, np.nan])
def test_returns_and_factors_are_asked_about_and_then_compounded(read, kind, at_zero):
    steps = FACTORS if at_zero is None else {n: np.insert(f, 0, at_zero, axis=1) for n, f in FACTORS.items()}
    table = long({name: FORMS[kind](factors) for name, factors in steps.items()})
    with pytest.raises(InputError, match=r"the file does not show what 'us' holds\. Set values"):
        read(table)
    assert_market(read(table, values=kind))


@settings(max_examples=60)
@given(st.integers(1, 600), st.integers(1, 9), st.floats(0, 0.5), st.floats(-0.1, 0.2), st.integers(0, 99))
def test_factors_are_never_taken_for_levels(read, months, count, vol, drift, seed):
    factors = np.exp(np.random.default_rng(seed).normal(drift / 12, vol / 12**0.5, (count, months + 1)))
    factors[:, 0] = 1
    table = long({"us": factors, "discount": np.ones_like(factors)})
    with pytest.raises(InputError, match="does not show what"):
        read(table.assign(month=table.month - table.month.min()))


def test_each_series_may_have_its_own_kind(read):
    table = long({"us": np.insert(FACTORS["us"] - 1, 0, 0, axis=1), "cash": 100 * LEVELS["cash"]})
    assert_market(read(table, values={"US": "returns"}))
    with pytest.raises(InputError, match=r"values\.uss is not one of the series; did you mean 'us'"):
        read(table, values={"uss": "returns"})


def test_wrong_kind_does_not_pass_silently(read):
    with pytest.raises(InputError, match="is it a percentage"):
        read(long({name: 100 * (factors - 1) for name, factors in FACTORS.items()}), values="returns")
    with pytest.raises(InputError, match='cannot hold "factors"'):
        read(long(), values="factors")
    with pytest.warns(TailcubeWarning, match="moves like factors"):
        read(long({name: np.insert(f, 0, 1, axis=1) for name, f in FACTORS.items()}), values="levels")
    with pytest.warns(TailcubeWarning, match="a yearly rate"):
        read(long({"us": FACTORS["us"] - 1, "cash": np.full((COUNT, MONTHS), 0.03)}), values="returns")


def test_discount_over_one_step_is_asked_about(read):
    table = long({"us": LEVELS["us"], "deflator": np.insert(1 / FACTORS["cash"], 0, 1, axis=1)})
    with pytest.raises(InputError, match="back to time 0 or over one step"):
        read(table)
    assert_market(read(table, values={"discount": "factors"}), ("us",))


def test_time_in_years_months_or_dates(read):
    years = long(time="time", per_month=1 / 12)
    assert_market(read(years))
    assert_market(read(years.round({"time": 2})))
    dated = long(time="date")
    assert_market(
        read(dated.assign(date=pd.date_range("2024-12-31", periods=MONTHS + 1, freq="ME")[dated.date]))
    )
    with pytest.raises(InputError, match=r"could be months or years\. Set steps_per_year"):
        read(long(time="time"))
    assert_market(read(long(time="time"), steps_per_year=12))
    with pytest.raises(InputError, match=r"1 step a year.*The projection is monthly"):
        read(long(time="year"))
    with pytest.raises(InputError, match="has 12 steps a year, not 24"):
        read(years, steps_per_year=24)


def test_vendors_headings_can_be_named(read):
    table = long().set_axis(["Run", "Month", "US TRI", "MM"], axis=1).assign(yield_10y=0.04)
    keys = {"columns": {"scenario": "run"}, "cash": "MM"}
    with pytest.raises(InputError, match=r"'yield_10y' holds.*leave it out of assets"):
        read(table, **keys)
    assert_market(read(table, assets={"us": "us tri"}, **keys), ("us", "MM"))


def changed(row, **cells):
    table = long().astype({"month": float})
    table.loc[row - 2, list(cells)] = list(cells.values())
    return table


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (long().drop(index=66), "scenario 2 has no row for step 5"),
        (long()[:-3], "scenario 8 has no row for step 58.*3 such rows"),
        (changed(70, month=3), "row 70: the row repeats the scenario and month"),
        (changed(70, month=7.5), "row 70, column 'month': the time does not fall on the even steps"),
        (changed(70, us=np.nan), "row 70, column 'us': the cell is blank or NaN"),
        (changed(70, us=-1.5), "row 70, column 'us': -1.5 is below 0"),
        (changed(70, us=0), "row 70, column 'us': the level is 0 and then recovers"),
        (changed(63, us=1.5), "row 63, column 'us': the level is 1.5 at time 0"),
        (long().drop(columns="cash"), "needs cash to discount with"),
        (long().assign(short_rate=3.5), "row 2, column 'short_rate': 3.5 is not a yearly decimal"),
        (long().assign(measure="risk_neutral"), "measure is given as real_world and risk_neutral"),
        (long().drop(columns="month"), "neither a long table"),
    ],
)
def test_faults_are_refused_by_place(read, table, message):
    with pytest.raises(InputError, match=f"(?s)s.csv.*{message}"):
        read(table)


def test_measure_is_never_assumed(read):
    with pytest.raises(InputError, match=r"measure is not given\. Set measure"):
        read(long(), measure=None)


def test_short_fund_files_are_read_as_monthly_only_aloud(read, funds):
    with pytest.warns(TailcubeWarning, match="read as months"):
        assert_market(read(file=funds(LEVELS)))
    with pytest.raises(InputError, match="31 columns are months, quarters or years"):
        read(file=funds({name: levels[:, :31] for name, levels in LEVELS.items()}))


@pytest.mark.parametrize(
    "dress",
    [
        lambda factors: factors,
        lambda factors: np.insert(factors, 0, 1, axis=1),
        lambda factors: np.insert(factors, 0, np.arange(1, COUNT + 1), axis=1),
        lambda factors: np.insert(factors, 0, np.arange(1, MONTHS + 1), axis=0),
    ],
    ids=["bare", "opening 1", "numbered scenarios", "numbered months"],
)
def test_fund_files_of_monthly_factors(read, funds, dress):
    files = funds({name: dress(factors) for name, factors in FACTORS.items()})
    with pytest.raises(InputError, match="does not show what"):
        read(file=files, steps_per_year=12)
    assert_market(read(file="us.csv", cash="cash.csv", values="factors", steps_per_year=12))


def test_fund_files_with_headings(read, tmp_path):
    for name, levels in LEVELS.items():
        pd.DataFrame(levels).add_prefix("Month ").rename_axis("Scenario").to_excel(tmp_path / f"{name}.xlsx")
    assert_market(read(file={"stocks": "us.xlsx", "bank": "cash.xlsx"}, cash="bank"), ("stocks", "bank"))


def test_fund_files_must_hold_the_same_scenarios(read, funds):
    with pytest.raises(
        InputError, match=r"us\.csv has 8 scenarios of 60 steps, and .*cash\.csv has 7 scenarios of 60"
    ):
        read(file=funds(LEVELS | {"cash": LEVELS["cash"][1:]}), steps_per_year=12)


def test_academy_fund_files_match_their_spot_values(shared_data):
    academy = ScenarioFile(file="airg", measure="real_world")
    assert academy.files(shared_data) == ["airg/intgov.csv", "airg/money.csv", "airg/us.csv"]
    source = read_scenarios(academy, shared_data)
    assert (source.count, source.assets, source.times[-1]) == (200, ("intgov", "money", "us"), 30)
    paths = source.paths(range(200))
    assert paths.equity[:, 1, 0].tolist() == [1.00588, 1.00002, 0.98402]
    assert paths.equity[:, 360, 0].tolist() == [1.99416, 1.87896, 9.07708]
    assert paths.equity[:, 360, 199].tolist() == [2.68698, 1.84516, 3.58071]
    assert paths.discount[360, 199] == 1 / 1.84516


SMALL = "scenario,time,us,discount\n1,0,100,1\n1,0.0833,101,0.99\n2,0,100,1\n2,0.0833,98,0.99\n"


@settings(max_examples=200)
@given(
    st.sampled_from([SMALL, "1,1.1,1.2\n1,.9,.8\n"]),
    st.integers(0, len(SMALL)),
    st.integers(0, 30),
    st.text(",\n.019-e", max_size=4),
    st.sampled_from([None, "levels", *FORMS]),
)
def test_fuzzed_scenarios_are_read_or_refused(read, tmp_path, whole, at, dropped, added, kind):
    (tmp_path / "money.csv").write_text(whole[:at] + added + whole[at + dropped :])
    with suppress(InputError, TailcubeWarning):
        paths = read(file="money.csv", values=kind, steps_per_year=12)
        assert np.isfinite(paths.equity).all() and (paths.discount > 0).all()


@pytest.mark.parametrize(("labels", "change"), [([0, 1, 2], "0 is 1"), ([1, 3, 2], "3 is 2")])
def test_a_cube_whose_scenarios_get_new_numbers_is_warned_of(tmp_path, labels, change):
    discount = xr.DataArray(np.ones((3, 13)), {"scenario": labels, "time": np.arange(13) / 12})
    series = {"discount": discount, "equity": discount.expand_dims(asset=["us"])}
    xr.Dataset(series, attrs={"measure": "real_world"}).to_netcdf(tmp_path / "s.nc")
    with pytest.warns(TailcubeWarning, match=f"its scenario {change} in results"):
        read_scenarios(ScenarioFile(file="s.nc"), tmp_path).close()
