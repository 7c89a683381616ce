"""Fits to implied volatilities that suit long guarantees, and the warning of a bad Feller violation."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.stats import gamma

from esg import G2, ConstantRate, Heston, HullWhite, InputError, Svjd, TailcubeWarning, fit_surface, generate
from esg.pricing.black import black_vega, implied_vol
from esg.pricing.transform import model_vols
from esg.pricing.variance import jump_rates
from esg.simulation.feller import share_near_zero, simulated_share_near_zero, step_bias
from tests.esg.markets import HESTON, constant, scenario_set

CURVE = {"maturities": [1, 30], "rates": [0.03, 0.035]}
HULL_WHITE = HullWhite(speed=0.03, vol=0.01, curve=CURVE)
RATES = [
    HULL_WHITE,
    HullWhite(speed=0.05, vol={"times": [2, 10], "vols": [0.012, 0.009]}, curve=CURVE),
    G2(speeds=[0.77, 0.08], vols=[0.022, 0.012], rho=-0.7, curve=CURVE),
]
CASH = ConstantRate(rate=0)
TRUE = Heston(v0=0.03, kappa=1.2, theta=0.045, xi=0.45, rho=-0.7)
ROUGH = Heston(v0=0.0266, kappa=5.87, theta=0.0595, xi=2.66, rho=-0.66)
MONEYNESS = np.array([0.6, 0.8, 1, 1.2, 1.4])


def quotes_of(model, rates=CASH, maturities=(0.5, 1, 2, 5, 10, 20, 30)):
    frames = []
    for maturity in maturities:
        forward = 1 / float(rates.discount(maturity))
        vols = model_vols(MONEYNESS * forward, maturity, rates, model)
        frames.append(
            pd.DataFrame({"strike": MONEYNESS * forward, "vol": vols}).assign(
                maturity=maturity, forward=forward
            )
        )
    return pd.concat(frames, ignore_index=True)


def errors_of(model, quotes):
    return quotes_of(model, maturities=quotes.maturity.unique()).vol - quotes.vol


@pytest.mark.parametrize("rates", RATES)
def test_a_set_simulated_from_a_fit_with_its_rates_reprices_the_long_quotes(rates):
    quotes = quotes_of(TRUE, rates)
    fit = fit_surface(quotes, weights="long_term", rates=rates)
    for name, estimate in fit.estimates.items():
        assert estimate.value == pytest.approx(getattr(TRUE, name), rel=1e-3)
    cube = generate(scenario_set(fit.table, rates, count=12_000, years=30))
    for quote in quotes.query("maturity >= 10").itertuples():
        month = round(12 * quote.maturity)
        puts = cube.discount.values[:, month] * np.maximum(quote.strike - cube.equity.values[:, month, 0], 0)
        level = quote.strike / quote.forward
        error = puts.std() / np.sqrt(len(puts)) / black_vega(1.0, level, quote.vol, quote.maturity)
        assert abs(implied_vol("put", puts.mean(), 1.0, level, quote.maturity) - quote.vol) < 4 * error


def test_a_fit_without_its_rates_counts_their_volatility_twice():
    quotes = quotes_of(TRUE, HULL_WHITE)
    simulated = quotes_of(fit_surface(quotes).model, HULL_WHITE)
    assert (simulated.vol - quotes.vol)[quotes.maturity == 30].min() > 0.01


def test_rates_that_alone_exceed_a_quote_are_refused():
    with pytest.raises(InputError, match=r"the rates alone give a volatility of .* at 10 years"):
        fit_surface(quotes_of(TRUE), rates=HULL_WHITE.replace(vol=0.05))


@pytest.mark.parametrize("weights", ["vega", "long_term"])
def test_a_weighted_fit_minimises_its_own_weighted_errors(weights):
    quotes = pd.concat(
        [quotes_of(ROUGH, maturities=(0.25, 0.3, 0.4)), quotes_of(TRUE, maturities=(5, 10))],
        ignore_index=True,
    )
    with warnings.catch_warnings(action="ignore", category=TailcubeWarning):
        fits = {each: fit_surface(quotes, weights=each) for each in ("equal", "vega", "long_term")}
    deviation = quotes.vol * np.sqrt(quotes.maturity)
    weight = quotes.maturity * np.exp(
        -((np.log(quotes.forward / quotes.strike) / deviation + deviation / 2) ** 2)
    )
    if weights == "long_term":
        weight *= quotes.maturity / weight.groupby(quotes.maturity).transform("sum")
    errors = {
        name: np.sqrt(np.average(errors_of(fit.model, quotes) ** 2, weights=weight))
        for name, fit in fits.items()
    }
    assert min(errors, key=errors.get) == weights
    assert fits[weights].quality["weighted_rms_error"] == pytest.approx(errors[weights], rel=1e-3)


@pytest.mark.parametrize("model", ["heston", "svjd"])
def test_the_long_run_volatility_and_the_feller_bound_hold(model):
    fitted = fit_surface(quotes_of(TRUE), model, long_run_vol=0.19, feller=1.2).model
    assert fitted.theta + jump_rates(fitted)[1] == pytest.approx(0.19**2, rel=1e-5)
    assert 2 * fitted.kappa * fitted.theta / fitted.xi**2 >= 1.2
    assert isinstance(fitted, Svjd) == (model == "svjd")


def test_no_neighbour_within_the_feller_bound_fits_better():
    quotes = quotes_of(TRUE)
    fitted = fit_surface(quotes, feller=1).model
    best = np.square(errors_of(fitted, quotes)).sum()
    for name in ("v0", "kappa", "theta", "xi", "rho"):
        for factor in (0.98, 1.02):
            other = fitted.replace(**{name: getattr(fitted, name) * factor})
            other = other.replace(xi=min(other.xi, np.sqrt(2 * other.kappa * other.theta)))
            assert np.square(errors_of(other, quotes)).sum() > best * (1 - 1e-3)


def test_a_feller_bound_that_is_met_changes_nothing():
    assert fit_surface(quotes_of(TRUE), feller=0.3).table == fit_surface(quotes_of(TRUE)).table


def test_the_share_near_zero_tends_to_that_of_the_stationary_gamma_law():
    stationary = gamma.cdf(1e-4, ROUGH.feller_ratio, scale=ROUGH.theta / ROUGH.feller_ratio)
    assert share_near_zero(ROUGH, 200) == pytest.approx(stationary, abs=1e-3)


def test_shorter_steps_reduce_the_share_near_zero_and_the_bias():
    shares = [simulated_share_near_zero(ROUGH, steps, 5) for steps in (12, 480)]
    assert shares[0] > shares[1] + 0.1 > share_near_zero(ROUGH, 5)
    fast = ROUGH.replace(kappa=40, xi=8)
    coarse, fine = step_bias(fast, 12), step_bias(fast, 240)
    assert abs(coarse.value) > 4 * coarse.std_error
    assert abs(fine.value) < 4 * fine.std_error


def test_a_fit_and_a_set_warn_of_a_bad_violation():
    with pytest.warns(TailcubeWarning, match="Feller condition is badly violated.*step bias.*--feller"):
        assert fit_surface(quotes_of(ROUGH)).warnings
    with pytest.warns(TailcubeWarning, match=r"equity.index: the Feller .* is 0.10.* under 1% for 4\d%"):
        generate(scenario_set(ROUGH.model_dump(), count=2))


@pytest.mark.parametrize("equity", [TRUE.model_dump(), HESTON, HESTON | {"v0": 0, "theta": 0, "xi": 0}])
def test_a_mild_violation_gives_no_warning(equity):
    with warnings.catch_warnings(action="error", category=TailcubeWarning):
        assert generate(scenario_set(equity, constant(0), count=2)).sizes["scenario"] == 2


@pytest.mark.parametrize(("level", "cause"), [(0, "stays at 0"), (1e-30, "Feller"), (1e-7, "Feller")])
def test_a_variance_at_or_near_zero_is_warned_of_in_finite_figures(level, cause):
    with pytest.warns(TailcubeWarning, match=cause) as caught:
        generate(scenario_set(HESTON | {"v0": level, "theta": level}, constant(0), count=2))
    assert not [each for each in caught if "nan" in str(each.message) or "inf" in str(each.message)]
