import math

import numpy as np
import openpyxl
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError
from scipy.interpolate import CubicSpline
from scipy.stats import poisson

from assets.cppi.contract import price_cppi
from assets.funds.prices import unit_prices
from assets.funds.rules import Cppi
from esg.core.errors import InputError, TailcubeWarning
from esg.simulation.monte_carlo import estimate
from examples import morley
from examples.morley import BASE, FLOOR_TODAY

KOU = {"model": "kou", "vol": 0.16, "jump_intensity": 1, "up_probability": 0.4, "up_rate": 10, "down_rate": 5}
BLACK_SCHOLES = {"model": "black_scholes", "vol": 0.2}
HESTON = {"model": "heston", "v0": 0.09, "kappa": 1, "theta": 0.09, "xi": 0.5, "rho": -0.7}
RISING_RATES = {"model": "vasicek", "initial": 0.01, "mean": 0.08, "speed": 1, "vol": 0}
SKEW = {
    "times": [0, 1],
    "levels": [60, 80, 100, 130],
    "vols": [[0.5, 0.38, 0.3, 0.22], [0.4, 0.33, 0.28, 0.22]],
}


def price(**changes):
    return price_cppi(BASE.replace(**changes), threads=1)


def assert_simulation_agrees(result, count=100_000, **changes):
    simulated = price(**changes | {"method": "monte_carlo", "count": count})
    for key in ("value", "upside", "gap_probability", "delta", "expected_shortfall"):
        error = simulated["std_error" if key == "value" else f"{key}_std_error"]
        assert abs(simulated[key] - result[key]) < 4 * error, key


@pytest.mark.parametrize(
    ("periods", "upside"), [(251, 2.451031), ("continuous", 2.457390), (65, 2.433147), (2049, 2.456608)]
)
def test_closed_form_matches_morley_tables_5_2_and_5_5(periods, upside):
    result = price(wealth=FLOOR_TODAY + 1, periods=periods, method="closed_form")
    assert result["upside"] == pytest.approx(upside, abs=1e-6)
    assert result["upside"] - result["value"] == pytest.approx(1)


@pytest.mark.parametrize("equity", [BASE.equity, KOU])
def test_continuous_rebalancing_is_the_limit_of_discrete(equity):
    coarse, fine, limit = (
        price(periods=n, equity=equity, method="closed_form") for n in (500, 1000, "continuous")
    )
    for key in ("value", "gap_probability"):
        assert 2 * fine[key] - coarse[key] == pytest.approx(limit[key], rel=1e-4)


@pytest.mark.parametrize(
    ("floor_rate", "wealth"), [(rate, wealth) for rate, row in morley.NO_BORROWING.items() for wealth in row]
)
def test_pide_matches_morley_tables_5_9_14_and_15_at_second_order(floor_rate, wealth):
    result = morley.price(floor_rate=floor_rate, wealth=wealth, borrowing_limit=0)
    assert result["value"] == pytest.approx(morley.NO_BORROWING[floor_rate][wealth], rel=2e-5)
    assert result["convergence"]["ratio"].iloc[-1] == pytest.approx(4, abs=0.3)


@pytest.mark.parametrize(
    "changes",
    [
        {"periods": 100},
        {"equity": KOU, "periods": 52},
        {"equity": BLACK_SCHOLES, "periods": 12},
        {"equity": BLACK_SCHOLES, "periods": 1},
        {"equity": BLACK_SCHOLES | {"vol": {"times": [0.3, 1], "vols": [0.4, 0.15]}}, "periods": 6},
        {"equity": BASE.equity.replace(vol=0), "periods": 12},
        {"periods": None, "dates": [0.1, 0.15, 0.6]},
        {"rates": RISING_RATES, "floor_rate": 0, "bond_floor": True, "periods": 12},
        {"wealth": 130, "periods": 4},
    ],
)
def test_pide_matches_the_closed_form(changes):
    ours, exact = price(**changes), price(**changes, method="closed_form")
    for key, tolerance in {
        "value": 1e-4,
        "delta": 1e-4,
        "gap_probability": 2e-3,
        "expected_shortfall": 2e-3,
    }.items():
        assert ours[key] == pytest.approx(exact[key], rel=tolerance)


@settings(max_examples=5)
@given(
    vol=st.floats(0.05, 0.5),
    intensity=st.floats(0.1, 5),
    mean=st.floats(-0.4, 0),
    jump_vol=st.floats(0.1, 0.5),
    multiplier=st.floats(3, 10),
    maturity=st.floats(0.5, 10),
    periods=st.integers(1, 24),
)
def test_pide_matches_the_closed_form_on_any_merton_market(vol, intensity, mean, jump_vol, **terms):
    equity = BASE.equity.replace(vol=vol, jump_intensity=intensity, jump_mean=mean, jump_vol=jump_vol)
    exact = price(equity=equity, method="closed_form", **terms)["value"]
    assert price(equity=equity, **terms)["value"] == pytest.approx(exact, rel=2e-4)


@pytest.mark.parametrize(
    "changes",
    [
        {"borrowing_limit": 0},
        {"borrowing_limit": [0, 10, 20, 40], "floor_rate": 0, "floors": [120, 150, 135, 155], "equity": KOU},
        {"cap": 0.6, "floor_rate": 0.12, "rates": RISING_RATES},
        {"floor_rate": 0, "wealth": 148, "maturity": 3, "equity": BLACK_SCHOLES},
    ],
)
def test_pide_matches_simulation_where_there_is_no_closed_form(changes):
    assert_simulation_agrees(price(periods=4, **changes), periods=4, **changes)


def test_simulation_matches_the_closed_form():
    changes = {"equity": KOU, "periods": 12, "multiplier": 3}
    assert_simulation_agrees(price(method="closed_form", **changes), **changes)


def by_quadrature(cushion, limit, periods):
    """Backward induction on Merton's density, with no differential equation."""
    step, growths, chances = 1 / periods, [], []
    for jumps, count in ((0, 15), (1, 600), (2, 60), (3, 20)):
        z = np.linspace(-7, 7, count)
        growths += list(np.exp(-0.7 * jumps + z * math.sqrt(0.04 * step + jumps * 0.85**2)))
        chances += list(np.exp(-(z**2) / 2) / np.exp(-(z**2) / 2).sum() * poisson.pmf(jumps, 0.61 * step))
    chances = np.array(chances) / sum(chances)
    returns = np.array(growths) / (chances @ growths) - 1
    logs = np.linspace(0, 18, 120)
    now, per_cushion = np.exp(logs), np.zeros(len(logs))
    for k in reversed(range(periods)):
        exposure = np.minimum(5 * now, now + FLOOR_TODAY + limit * math.exp(-0.05 * k * step))
        later = now[:, None] + exposure[:, None] * returns
        kept = later * CubicSpline(logs, per_cushion)(np.log(np.clip(later, now[0], now[-1])))
        per_cushion = np.where(later < 0, -later, kept) @ chances / now
    return cushion * CubicSpline(logs, per_cushion)(math.log(cushion))


def test_a_large_borrowing_limit_matches_quadrature_and_not_morley_table_5_13():
    value = price(wealth=FLOOR_TODAY + 115.625, borrowing_limit=2**16)["value"]
    assert value == pytest.approx(by_quadrature(115.625, 2**16, 251), rel=1e-4)
    assert morley.TABLE_5_13[16] / value > 1.01


def test_one_period_under_local_volatility_is_quantlibs_put():
    today, days = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    levels = np.geomspace(10, 1000, 801)
    row = np.interp(np.log(levels), np.log(SKEW["levels"]), SKEW["vols"][0])
    surface = ql.FixedLocalVolSurface(
        today, [1e-6, 2.0], list(levels), ql.Matrix([[v, v] for v in row]), days
    )
    process = ql.GeneralizedBlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(100)),
        *(ql.YieldTermStructureHandle(ql.FlatForward(today, rate, days)) for rate in (0.0, 0.05)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.4, days)),
        ql.LocalVolTermStructureHandle(surface),
    )
    put = ql.VanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Put, 80 * math.exp(0.05)), ql.EuropeanExercise(today + 365)
    )
    put.setPricingEngine(
        ql.FdBlackScholesVanillaEngine(process, 200, 800, 2, ql.FdmSchemeDesc.Douglas(), True)
    )
    equity = {"model": "local_vol", "spot": 100, "vol": {"levels": SKEW["levels"], "vols": SKEW["vols"][:1]}}
    assert price(wealth=FLOOR_TODAY + 20, periods=1, equity=equity)["value"] == pytest.approx(
        put.NPV(), rel=2e-4
    )


def test_pide_follows_the_equitys_level_under_local_volatility():
    changes = {"equity": KOU | {"spot": 100, "vol": SKEW}, "periods": 3, "borrowing_limit": 20}
    assert_simulation_agrees(price(**changes), count=60_000, steps_per_year=300, **changes)


@pytest.mark.parametrize(
    "terms",
    [
        {"ratchet": 0.95},
        {"transaction_cost": 0.01, "floor_rate": 0.02},
        {"bond_floor": True},
        {"underlying": {"kind": "target_vol", "target": 0.25, "window": 0.5, "cap": 1.5}},
    ],
)
def test_simulated_variants_match_the_cppi_fund(terms):
    rates = RISING_RATES | {"vol": 0.02}
    market = {"rates": rates, "equity": HESTON, "method": "monte_carlo", "count": 2000, "steps_per_year": 12}
    contract = BASE.replace(
        **market | {"wealth": 1, "floor": 0.9, "floor_rate": 0, "periods": 12, "cap": 0.9} | terms
    )
    fund = Cppi(multiplier=5, floor=0.9, term=1, cap=0.9, **terms)

    def payoffs(paths):
        prices = unit_prices(fund, paths)
        guarantee = np.maximum(0.9, fund.ratchet * prices[:-1].max(axis=0))
        return paths.discount[-1] * np.maximum(guarantee - prices[-1], 0)

    expected, _ = estimate(contract.source(contract.rates, contract.equity, contract.grid(1)), payoffs, 1)
    assert expected > 0
    assert price_cppi(contract, threads=1)["value"] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("method", ["pide", "closed_form", "monte_carlo"])
@pytest.mark.parametrize("changes", [{"multiplier": 1}, {"equity": BLACK_SCHOLES | {"vol": 0}}])
def test_a_portfolio_that_cannot_gap_has_no_shortfall(method, changes):
    result = price(method=method, periods=4, count=500, **changes)
    assert result["value"] == pytest.approx(0, abs=1e-9)
    assert result["expected_shortfall"] is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"method": "closed_form", "borrowing_limit": 0}, 'a borrowing limit; use "pide" or "monte_carlo"'),
        ({"method": "closed_form", "floor_rate": 0}, "does not grow at the short rate"),
        ({"equity": HESTON}, 'the model "heston"; use "monte_carlo"'),
        ({"rates": RISING_RATES | {"vol": 0.01}}, 'stochastic rates; use "monte_carlo"'),
        ({"ratchet": 0.9}, 'a ratchet; use "monte_carlo"'),
        ({"periods": "continuous"}, 'continuous rebalancing; use "closed_form"'),
        ({"periods": 0}, "greater than or equal to 1"),
        ({"dates": [0.5]}, "either periods"),
        ({"periods": None, "dates": [1.5]}, "before maturity"),
        ({"floor_rate": 0, "floors": [140]}, "each of the 251 periods"),
        ({"bond_floor": True}, "only one of"),
        ({"borrowing_limit": -250}, "greater than or equal to 0"),
    ],
)
def test_refusals_name_the_cause(changes, message):
    with pytest.raises(ValidationError, match=message):
        BASE.replace(**changes)


def test_pide_refuses_jumps_too_heavy_for_its_lattice():
    with pytest.raises(InputError, match="rise too far"):
        price(equity=KOU | {"up_rate": 1.1})


def test_pide_warns_when_it_misses_its_tolerance():
    with pytest.warns(TailcubeWarning, match="finest grid"):
        price(equity=BLACK_SCHOLES | {"vol": 0.05}, periods=1, tolerance=1e-8)


def test_the_example_writes_its_workbook(tmp_path):
    book = openpyxl.load_workbook(morley.main(tmp_path, quick=True))
    assert {"No borrowing", "Convergence", "By floor rate"} <= set(book.sheetnames)
