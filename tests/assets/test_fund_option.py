import math
import zipfile

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError
from scipy.special import eval_laguerre
from scipy.stats import norm

from assets import fund_paths
from assets.fund_option import euler_scheme
from assets.fund_option.contract import FundOption, price_fund_option
from assets.fund_option.laguerre import (
    Laguerre,
    coefficients,
    kernel_mass,
    laguerre_variance,
    processes,
    projection_error,
)
from assets.fund_option.tables import fund_surface, fund_vega, insurance_cost, return_statistics
from assets.funds.rules import FixedMix, TargetVol
from esg.core.errors import TailcubeWarning
from esg.models.equity import BlackScholes, Heston, Svjd
from esg.pricing.black import black_price, black_vega
from esg.pricing.transform import option_prices
from examples import torricelli

HESTON = Heston(spot=100, v0=0.0426, kappa=0.3765, theta=0.0426, xi=0.1714, rho=-0.8235)
SVJD = Svjd(**HESTON.model_dump(exclude={"model"}), jump_intensity=0.45, jump_mean=-0.1, jump_vol=0.1)
MONTHLY = TargetVol(target=0.1, window=1 / 12, initial_vol=math.sqrt(0.0426))
WEEKLY = MONTHLY.replace(window=1 / 50)
DIRECT = FundOption(
    option="call",
    strike=100,
    maturity=1,
    rates={"model": "constant", "rate": 0.02},
    equity=HESTON,
    fund=MONTHLY,
    count=20_000,
)
LAGUERRE = DIRECT.replace(method="laguerre")
LOGNORMAL = DIRECT.replace(
    equity=BlackScholes(spot=100, vol=0.2, drift=0.05), fund=FixedMix(weight=1), steps_per_year=4
)


def price(contract, **changes):
    return price_fund_option(contract.replace(**changes), threads=1)


def close(figures, name, expected, its_error=0.0):
    error = figures["std_error" if name == "value" else f"{name}_std_error"]
    return np.all(abs(figures[name] - expected) < 4 * np.hypot(error, its_error))


@pytest.mark.parametrize(("fund", "mass"), [(MONTHLY, 1.0208), (WEEKLY, 0.9916)])
def test_mass_of_the_truncated_laguerre_kernel(fund, mass):
    assert kernel_mass(fund, Laguerre()) == pytest.approx(mass, abs=5e-5)


@given(p=st.floats(1, 300), k=st.integers(0, 80), oldest_weight=st.floats(0.05, 0.99))
def test_coefficients_match_torricelli_equation_8_52(p, k, oldest_weight):
    with mpmath.workdps(80):
        delta, scale = mpmath.mpf(1) / 12, mpmath.mpf(p)
        rate = -mpmath.log(oldest_weight) / delta
        s = rate + scale
        partial_sums = np.cumsum([(s * delta) ** j / math.factorial(j) for j in range(k + 1)])
        tail = sum(
            math.comb(k, i) * (2 * scale) ** i / (-s) ** (i + 1) * partial_sums[i] for i in range(k + 1)
        )
        integral = (rate - scale) ** k / s ** (k + 1) + mpmath.exp(-s * delta) * tail
        expected = float(rate * mpmath.sqrt(2 * scale) / (1 - mpmath.mpf(oldest_weight)) * integral)
    ours = coefficients(MONTHLY.replace(oldest_weight=oldest_weight), Laguerre(p=p, n=k + 1))
    assert ours[k] == pytest.approx(expected, abs=1e-10)


def test_a_half_life_is_one_laguerre_function():
    fund, basis = TargetVol(target=0.1, half_life=math.log(2) / 20), Laguerre(p=20, n=3)
    assert kernel_mass(fund, basis) == pytest.approx(1)
    assert projection_error(fund, basis) == pytest.approx(0, abs=1e-7)


def test_euler_steps_follow_torricelli_equation_5_2():
    basis, observed = Laguerre(n=7), np.random.default_rng(0).uniform(0, 0.1, (50, 130))
    states, expected = np.outer(0.0426 * basis.integrals, np.ones(130)), []
    for variance in observed:
        expected.append(coefficients(MONTHLY, basis) @ states)
        earlier = np.cumsum(states, axis=0) - states
        states = states + (math.sqrt(40) * variance - 40 * earlier - 20 * states) * 0.01
    ours = laguerre_variance(observed, processes(MONTHLY, basis, np.arange(51) / 100, euler=True))
    np.testing.assert_allclose(ours, expected, rtol=1e-10)


def test_trapezium_steps_converge_to_the_projected_window():
    basis, times = Laguerre(p=30, n=22), np.arange(4001) / 4000
    middles, fund = times[1:] - 1 / 8000, MONTHLY.replace(initial_vol=0)
    observed = np.sin(9 * middles) ** 2
    functions = math.sqrt(60) * np.exp(-30 * middles) * eval_laguerre(np.arange(22)[:, None], 60 * middles)
    expected = np.convolve(coefficients(fund, basis) @ functions, observed)[:3999] / 4000
    ours = laguerre_variance(observed[:, None], processes(fund, basis, times, euler=False))
    np.testing.assert_allclose(ours[1:, 0], expected, atol=2e-4)


@pytest.mark.parametrize(
    ("contract", "fund", "value"),
    [
        (LAGUERRE, MONTHLY, 4.9724),
        (LAGUERRE, WEEKLY, 5.0564),
        (LAGUERRE.replace(laguerre={"unit_mass": True}), MONTHLY, 5.0119),
        (LAGUERRE.replace(laguerre={"unit_mass": True}), WEEKLY, 5.0400),
        (DIRECT.replace(signal="variance"), MONTHLY, 5.0054),
        (DIRECT.replace(signal="variance"), WEEKLY, 5.0085),
    ],
)
def test_calls_match_torricelli_table_2_as_recomputed(contract, fund, value):
    """The implied volatility is hedged, so as a price it has half the error of the plain value."""
    ours, forward = price(contract, fund=fund, count=300_000), 100 * math.exp(0.02)
    hedged = black_price("call", forward, 100, ours["implied_vol"] ** 2, math.exp(-0.02))
    error = ours["implied_vol_std_error"] * black_vega(forward, 100, 0.1, 1, math.exp(-0.02))
    assert abs(hedged - value) < 3.5 * math.hypot(error, 0.0045)
    assert close(ours, "value", value, 0.0045)


def test_insuring_the_fund_saves_57_percent_as_in_torricelli_section_6_4():
    cost = insurance_cost(LAGUERRE.replace(count=200_000), threads=1).iloc[0]
    assert close(cost, "equity_put", 7.018352)
    assert close(cost, "fund_put", 2.9923, 0.0045)
    assert close(cost, "saving", 1 - 2.9923 / 7.018352, 0.0045 / 7.018352)


def test_returns_match_torricelli_section_6_4():
    contract = LAGUERRE.replace(equity=HESTON.replace(drift=0.05), count=50_000)
    table = return_statistics(contract, threads=1).set_index("statistic")
    assert close(table.loc["mean return"], "equity", math.expm1(0.05))
    assert close(table.loc["mean log return"], "equity", 0.05 - 0.0426 / 2)
    papers_error = 0.1 / math.sqrt(50_000)
    assert close(table.loc["mean return"], "fund", 0.0371, papers_error)
    assert close(table.loc["mean log return"], "fund", 0.0314, papers_error)


@pytest.mark.parametrize("sampling", [{}, {"antithetic": True}])
def test_the_papers_scheme_agrees_with_whole_paths(sampling):
    """A band too small to matter sends the same fund down the general route."""
    fund = WEEKLY.replace(fee=0.01, cap=0.6, oldest_weight=0.5)
    quick = LAGUERRE.replace(
        fund=fund, strikes=[85, 100, 115], maturities=[0.333, 1.5], count=40_000, **sampling
    )
    general = quick.replace(fund=fund.replace(band=1e-12), seed=1)
    assert euler_scheme.applies(quick)
    assert not euler_scheme.applies(general)
    ours, theirs = insurance_cost(quick, threads=1), insurance_cost(general, threads=1)
    for name in ("fund_put", "equity_put", "saving"):
        assert close(ours, name, theirs[name], theirs[f"{name}_std_error"])


def test_a_variance_that_is_not_positive_is_counted():
    ours = price(LAGUERRE, fund=WEEKLY)
    assert 0.001 < ours["non_positive_share"] < 0.002
    assert ours["kernel_mass"] == kernel_mass(WEEKLY, Laguerre())


@pytest.mark.parametrize(("p", "n", "steps"), [(60, 40, 100), (20, 15, 12), (200, 120, 250), (12, 1, 100)])
def test_laguerre_is_stable_at_any_scale_order_and_step(p, n, steps):
    ours = price(LAGUERRE, laguerre={"p": p, "n": n, "unit_mass": True}, steps_per_year=steps)
    direct = price(DIRECT, signal="variance", steps_per_year=steps)
    assert close(ours, "implied_vol", direct["implied_vol"], direct["implied_vol_std_error"])


def test_laguerre_sees_jumps_through_returns_and_warns_otherwise():
    contract = DIRECT.replace(equity=SVJD, fund=TargetVol(target=0.1, half_life=0.1), steps_per_year=250)
    ours, direct = price(contract, method="laguerre", signal="returns"), price(contract)
    assert ours["value"] == pytest.approx(direct["value"], abs=direct["std_error"] / 4)
    with pytest.warns(TailcubeWarning, match="does not see jumps"):
        price(contract, method="laguerre", count=10)


def test_few_returns_overshoot_the_target_as_the_inverse_chi_square_says():
    """With n returns of constant volatility, E[1/V] is n/(n − 2) times too high."""
    fund = TargetVol(target=0.05, window=0.04, cap=100, initial_vol=0.2)
    contract = LOGNORMAL.replace(fund=fund, steps_per_year=250, maturity=2)
    row = return_statistics(contract, threads=1).set_index("statistic").loc["yearly volatility"]
    assert close(row, "fund", 0.05 * math.sqrt(10 / 8))


@pytest.mark.parametrize("option", ["call", "put"])
def test_a_fund_wholly_in_equity_has_the_equitys_price(option):
    rates = {"model": "vasicek", "initial": 0.02, "mean": 0.03, "speed": 0.3, "vol": 0.02}
    contract = DIRECT.replace(
        option=option, equity=SVJD, rates=rates, fund=FixedMix(weight=1), maturity=1.234
    )
    assert close(price(contract), "value", option_prices(option, [100], 1.234, contract.rates, SVJD)[0])


def test_surface_vega_and_returns_of_a_lognormal_fund():
    contract = LOGNORMAL.replace(strikes=[80, 100, 120], maturities=[0.6, 2])
    assert close(fund_surface(contract, threads=1), "implied_vol", 0.2)
    vega = fund_vega(contract, threads=1)
    discount = np.exp(-0.02 * vega["maturity"])
    expected = black_vega(100 / discount, vega["strike"], 0.2, vega["maturity"], discount) / 100
    assert close(vega, "fund_vega", expected)
    assert close(vega, "equity_vega", expected)
    expected = [math.expm1(0.05), 0.03, 0.2, 0, norm.cdf(-0.15)]
    assert close(return_statistics(contract, threads=1)[:5], "fund", expected)


def test_targeting_removes_most_of_the_vega():
    vega = fund_vega(LAGUERRE, threads=1).iloc[0]
    bumped = [HESTON.replace(v0=(math.sqrt(0.0426) + shift) ** 2) for shift in (0.01, -0.01)]
    up, down = (option_prices("call", [100], 1, DIRECT.rates, model)[0] for model in bumped)
    assert close(vega, "equity_vega", (up - down) / 2)
    assert abs(vega["fund_vega"]) < vega["equity_vega"] / 10


@pytest.mark.parametrize("sampling", [{}, {"antithetic": True}])
def test_standard_errors_match_the_spread_over_seeds(sampling):
    contract = LOGNORMAL.replace(
        count=2048, fund=FixedMix(weight=0.5), tables=["insurance", "returns"], **sampling
    )
    figures = []
    for seed in range(60):
        ours = price(contract, seed=seed)
        cost, returns = ours["insurance"], ours["returns"]
        figures.append(
            [
                [ours["value"], ours["implied_vol"], *cost["saving"], *returns["fund"]],
                [
                    *(ours["std_error"], ours["implied_vol_std_error"]),
                    *(*cost["saving_std_error"], *returns["fund_std_error"]),
                ],
            ]
        )
    values, errors = np.transpose(figures, (1, 0, 2))
    ratio = values.std(axis=0, ddof=1) / np.sqrt(np.square(errors).mean(axis=0))
    np.testing.assert_allclose(ratio, 1, atol=4 / math.sqrt(2 * 60))


@pytest.mark.parametrize("contract", [DIRECT, LAGUERRE])
def test_threads_change_nothing(contract):
    assert price_fund_option(contract, threads=2) == price(contract)


def test_a_strike_that_no_path_reaches_has_no_implied_volatility():
    assert price(LOGNORMAL, strike=1000)["implied_vol"] is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"method": "laguerre", "fund": FixedMix(weight=1)},
            'cannot price a fixed_mix fund; "monte_carlo" can',
        ),
        ({"method": "pide"}, "'monte_carlo' or 'laguerre'"),
        ({"signal": "variance", "fund": FixedMix(weight=1)}, "signal is for a target_vol fund"),
        ({"laguerre": {"n": 5}}, "no effect"),
        ({"method": "laguerre", "fund": MONTHLY.replace(window=10)}, "hold only"),
        ({"fund": MONTHLY.replace(asset="sp500")}, "leave out its asset"),
        ({"fund": MONTHLY.replace(rebalances_per_year=252)}, "raise steps_per_year"),
        ({"tables": ["returns"]}, "needs drift or risk_premium"),
    ],
)
def test_a_contract_that_cannot_be_priced_is_refused(changes, message):
    with pytest.raises(ValidationError, match=message):
        DIRECT.replace(**changes)


def test_the_example_draws_all_fifteen_figures_of_the_paper(tmp_path):
    with zipfile.ZipFile(torricelli.main(tmp_path, quick=True)) as workbook:
        charts = "".join(
            workbook.read(name).decode() for name in workbook.namelist() if "charts/chart" in name
        )
    assert all(f"Figure {number}:" in charts for number in range(1, 16))


def test_fund_paths_earn_the_equity_return_on_their_target_weight():
    contract = DIRECT.replace(count=4, fund=MONTHLY.replace(lag=0.02))
    paths = fund_paths(contract)
    equity, price, weight = (paths[name].values for name in ("equity", "unit_price", "target_weight"))
    cash = np.exp(0.02 * np.diff(paths.time))
    growth = weight[:, :-1] * equity[:, 1:] / equity[:, :-1] + (1 - weight[:, :-1]) * cash
    assert price[:, 1:] == pytest.approx(np.cumprod(growth, axis=1), rel=1e-12)
    payoff = math.exp(-0.02) * np.maximum(100 * price[:, -1] - 100, 0)
    assert payoff.mean() == pytest.approx(price_fund_option(contract)["value"], rel=1e-12)
    assert "target_weight" not in fund_paths(DIRECT.replace(count=2, fund=FixedMix(weight=0.5)))
