"""Yield curves in cubes, exports and external scenario sets."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from assets.general_account.portfolio import GeneralAccount, check_account, market_values, opening_bonds
from esg import Curve, InputError, TailcubeWarning, generate, zero_coupon_price, zero_coupon_yield
from esg.models.derived_rates import RateShift
from esg.scenarios.certainty_equivalent import CertaintyEquivalent
from esg.scenarios.cube import InMemory, Stored, write_cube
from esg.scenarios.stressed import Shocked
from esg.simulation.simulate import Simulated
from esg.yield_curves import InterpolatedYields
from runs.commands.export import export
from runs.readers.scenarios.external import ScenarioFile, read_scenarios
from tests.esg.markets import BLACK_SCHOLES, G2, scenario_set

TENORS = (0.25, 1.0, 2.0, 3.0, 10.0)
MODEL = scenario_set(BLACK_SCHOLES, G2, count=6, years=2, tenors=TENORS)
ALL = range(MODEL.count)


def external(cube):
    return cube[["equity", "discount", "zero_yield"]].drop_attrs().assign_attrs(measure="risk_neutral")


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    path = tmp_path_factory.mktemp("cube") / "ours.nc"
    write_cube(Simulated(MODEL), path)
    return path


def test_a_stored_cube_keeps_its_factors_and_its_yields(stored):
    cube, simulated = generate(MODEL), Simulated(MODEL).paths(ALL)
    np.testing.assert_allclose(cube.zero_yield, zero_coupon_yield(cube, TENORS), rtol=1e-11)
    assert cube.zero_yield.sel(tenor=10)[0, 0] == pytest.approx(np.log(1.032))
    with Stored(stored) as source:
        paths = source.paths(ALL)
    assert (source.model, paths.tenors) == (MODEL, TENORS)
    assert np.array_equal(paths.curves.state, simulated.curves.state)
    assert np.array_equal(paths.zero_yield.T, cube.zero_yield)


@settings(max_examples=30, derandomize=True)
@given(st.dictionaries(st.integers(1, 40), st.floats(-0.02, 0.1), min_size=1, max_size=6), st.floats(0, 60))
def test_yields_are_interpolated_as_todays_curve_is(spots, tenor):
    tenors, rates = zip(*sorted(spots.items()), strict=True)
    log_price = -InterpolatedYields(tenors).loadings(tenor) @ np.log1p(rates)
    assert np.exp(log_price) == pytest.approx(Curve(maturities=tenors, rates=rates).discount(tenor))


def test_yields_price_bonds_and_the_general_account_as_the_model_does():
    cube = generate(MODEL)
    for function in (zero_coupon_price, zero_coupon_yield):
        np.testing.assert_allclose(function(external(cube), [1, 10]), function(cube, [1, 10]), rtol=1e-11)
    account = GeneralAccount(cash=50, bonds=[{"face": 100, "coupon": 0.04, "maturity": 3}], reinvest_years=2)
    results = []
    for source in (InMemory(cube), InMemory(external(cube))):
        check_account(account, source)
        shocked = Shocked(source, shift=RateShift(changes=(0.01,)))
        values = market_values(account, shocked.paths(ALL), slice(None), 12 * np.arange(3), np.ones((2, 1)))
        results.append([*opening_bonds(account, shocked), *values.ravel()])
    assert results[1] == pytest.approx(results[0])


def test_a_shift_applies_exactly_between_and_beyond_the_tenors():
    source, tenors = InMemory(external(generate(MODEL))), np.array([[0.1], [6], [40]])
    shift = RateShift(maturities=(5, 7, 30), changes=(0, 0.01, -0.01))
    before, after = (one.paths(ALL).curves for one in (source, Shocked(source, shift=shift)))
    change = np.exp(shift.integral(1) - shift.integral(1 + tenors))
    assert after.prices(12, tenors) == pytest.approx(before.prices(12, tenors) * change)
    assert after.prices(0, tenors) == pytest.approx(before.prices(0, tenors))


def test_the_certainty_equivalent_has_the_mean_price_of_each_bond():
    source = InMemory(external(generate(MODEL)))
    certain, paths = CertaintyEquivalent(source).paths(range(1)), source.paths(ALL)
    expected = (paths.discount[24] * paths.curves.prices(24, 10)).mean()
    assert certain.discount[24] * certain.curves.prices(24, 10) == pytest.approx(expected)
    assert np.interp(12, *CertaintyEquivalent(source).spot_rates()) == pytest.approx(-np.log(expected) / 12)


@pytest.mark.parametrize("format", ["csv", "xlsx", "academy"])
@pytest.mark.parametrize("tenors", [None, [30, 1 / 12]])
def test_exported_yields_are_read_back(stored, tmp_path, format, tenors):
    table = tomllib.loads(export(stored, tmp_path, format=format, tenors=tenors).toml)["scenarios"]["ours"]
    paths = read_scenarios(ScenarioFile(**table), tmp_path).paths(ALL)
    assert paths.tenors == ((1 / 12, 30) if tenors else TENORS)
    assert set(paths.assets) <= {"index", "money"}
    np.testing.assert_allclose(paths.zero_yield, Simulated(MODEL).paths(ALL).curves.yields(paths.tenors))


def read_vendor(folder, short=0.03, long=0.04, **keys):
    rows = pd.DataFrame(
        [(trial, month) for trial in (1, 2) for month in range(3)], columns=["trial", "month"]
    )
    rows = rows.assign(discount=1.03 ** (-rows.month / 12), stocks=100.0 + rows.month)
    rows.assign(**{"Spot 10y": long, "Spot 1y": short}).to_csv(folder / "vendor.csv", index=False)
    defaults = {"yields": {"10": "spot 10y", "1": "Spot 1y"}, "compounding": "annual"}
    settings = ScenarioFile(file="vendor.csv", measure="real_world", **defaults | keys)
    return read_scenarios(settings, folder).paths(range(2))


@pytest.mark.parametrize(
    ("compounding", "price"), [("annual", 1.04**-10), ("semiannual", 1.02**-20), ("continuous", np.exp(-0.4))]
)
def test_a_vendors_yields_are_read_in_their_compounding(tmp_path, compounding, price):
    paths = read_vendor(tmp_path, long="4%", compounding=compounding)
    assert paths.assets == ("stocks",)
    assert paths.curves.prices(2, 10) == pytest.approx(price)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"long": 4.0}, "Spot 10y.*is it a percentage"),
        ({"long": [0.04, 0.04, None] * 2}, "Spot 10y.*blank"),
        ({"long": [0.04] * 3 + [0.05] * 3}, "must start from the same curve"),
        ({"compounding": None}, "yields need compounding"),
        ({"yields": {"10y": "Spot 10y"}}, "must be years"),
        ({"yields": {"0": {"25": "Spot 1y"}}}, "in quotes"),
        ({"yields": {"1": "Spot 1y", "1.0": "Spot 10y"}}, "given twice"),
        ({"yields": {"5": "Spot 5y"}}, "Spot 5y"),
    ],
)
def test_bad_yields_are_refused(tmp_path, keys, cause):
    with pytest.raises(InputError, match=cause):
        read_vendor(tmp_path, **keys)


def test_low_yields_in_percent_are_warned_of(tmp_path):
    with pytest.warns(TailcubeWarning, match="Are they yearly decimals"):
        read_vendor(tmp_path, short=0.3, long=0.45)


def test_a_cubes_yields_need_their_tenors_and_must_be_decimals():
    cube = external(generate(MODEL))
    with pytest.raises(InputError, match="coordinate 'tenor'"):
        InMemory(cube.drop_vars("tenor"))
    with pytest.raises(InputError, match=r"zero_yield at the tenor 0\.25 .* write 0\.03"):
        InMemory(cube.assign(zero_yield=100 * cube.zero_yield)).paths(ALL)
