import numpy as np
import pandas as pd
import pytest
from scipy import stats

from esg.calibration.index_history import fit_index_history
from esg.calibration.quote_pricer import QuotePricer
from esg.calibration.rate_history import fit_rate_history
from esg.calibration.surface import fit_surface
from esg.calibration.time_grid import sampling_of
from esg.calibration.variance_filter import Observed, filter_variance
from esg.core.errors import InputError
from esg.models.equity import BlackScholes, Heston, Svjd
from esg.models.rates import ConstantRate, Vasicek
from esg.models.scenario_set import ScenarioSet
from esg.pricing.transform import model_vols, time_values
from esg.scenarios.cube import generate

NO_RATE = ConstantRate(rate=0)
HESTON = Heston(v0=0.03, kappa=3, theta=0.04, xi=0.4, rho=-0.7, drift=0.08)
SVJD = Svjd(**HESTON.model_dump(exclude={"model"}), jump_intensity=1, jump_mean=-0.08, jump_vol=0.06)
VASICEK = Vasicek(initial=0.01, mean=0.01, speed=0.5, vol=0.012)


def quotes_of(model, maturities=(0.25, 0.5, 1, 2, 5)):
    strikes = np.linspace(0.7, 1.3, 13)
    return pd.concat(
        pd.DataFrame({"maturity": t, "strike": strikes, "forward": 1.0}).assign(
            vol=model_vols(strikes, t, NO_RATE, model)
        )
        for t in maturities
    )


def history_of(equity, years, rates=NO_RATE):
    """One daily path of the product's own generator."""
    market = ScenarioSet(
        measure="real_world", count=1, years=years, steps_per_year=252, rates=rates, equity={"x": equity}
    )
    path = generate(market).squeeze()[["equity", "variance", "short_rate"]].to_pandas()
    seconds = (path.index.to_numpy() * 365.25 * 86400).astype("timedelta64[s]")
    return path.set_axis(pd.DatetimeIndex(np.datetime64("1850-01-01") + seconds))


def monthly_averages(series):
    values = series.to_numpy()[1:].reshape(-1, 21).mean(axis=1)
    return pd.Series(values, pd.date_range("1850-01-01", periods=len(values), freq="MS"))


def assert_recovers(fit, truth):
    for name in fit.table.keys() - {"model", "v0", "initial"}:
        found = fit.estimates[name]
        assert abs(found.value - getattr(truth, name)) < 3.5 * found.std_error, (name, found)


@pytest.mark.parametrize("model", [HESTON, SVJD, HESTON.replace(xi=2.5, rho=-0.9), HESTON.replace(xi=0.01)])
def test_fixed_quadrature_matches_the_adaptive_transform(model):
    moneyness = np.geomspace(0.1, 4, 21)
    for maturity in (1 / 52, 0.25, 30):
        prices = QuotePricer(np.full(21, maturity), moneyness).prices(model)
        assert prices == pytest.approx(time_values(moneyness, maturity, NO_RATE, model), abs=1e-8)


@pytest.mark.parametrize("model", [HESTON, SVJD, HESTON.replace(kappa=0.3, xi=1.2, rho=0.3, v0=0.1)])
def test_surface_fit_recovers_exact_quotes(model):
    fit = fit_surface(quotes_of(model), model.model)
    assert fit.model == model.replace(drift=None)
    assert fit.quality["max_error"] < 1e-7
    assert not fit.unidentified


def test_surface_standard_errors_match_the_scatter_of_fits_to_noisy_quotes():
    quotes, random = quotes_of(HESTON), np.random.default_rng(0)
    fits = [fit_surface(quotes.assign(vol=quotes.vol + random.normal(0, 0.002, 65))) for _ in range(12)]
    scores = [
        (found.value - getattr(HESTON, name)) / found.std_error
        for fit in fits
        for name, found in fit.estimates.items()
    ]
    assert 0.55 < np.sqrt(np.mean(np.square(scores))) < 1.45


def test_one_expiry_does_not_identify_the_term_structure():
    assert {"v0", "kappa", "theta"} <= set(fit_surface(quotes_of(HESTON, [1])).unidentified)


def test_a_flat_surface_identifies_no_smile():
    fit = fit_surface(quotes_of(BlackScholes(vol=0.2)))
    assert {"kappa", "xi", "rho"} <= set(fit.unidentified)
    assert fit.model.v0 == pytest.approx(0.04, rel=1e-3)


def test_jumps_are_not_identified_where_there_are_none():
    for fit in (
        fit_surface(quotes_of(HESTON), "svjd"),
        fit_index_history(history_of(HESTON, 4).equity, "svjd", threads=1),
    ):
        assert {"jump_intensity", "jump_mean", "jump_vol"} <= set(fit.unidentified)


def test_filter_gives_mertons_density_where_the_variance_is_constant():
    returns, step = np.array([0.01, -0.2, np.nan, 0.05]), 1 / 12
    values = SVJD.model_dump() | {"xi": 1e-4, "rho": 0}
    found = filter_variance(values, Observed(returns, np.full(4, np.nan), step, False, 8)).log_likelihood
    jumps = np.arange(9)[:, None]
    means = (0.08 - 0.02 - (SVJD.jump_moment(1) - 1)) * step - 0.08 * jumps
    densities = stats.norm.pdf(returns, means, np.sqrt(0.04 * step + 0.06**2 * jumps))
    expected = np.log((stats.poisson.pmf(jumps, step) * densities).sum(axis=0))
    assert found == pytest.approx(np.nan_to_num(expected), abs=1e-5)


def test_filter_gives_workings_moving_average_for_averaged_prices():
    returns = np.random.default_rng(0).normal(0, 0.05, 30)
    values = HESTON.model_dump() | {"xi": 1e-4, "rho": 0}
    observed = Observed(np.append(np.nan, returns), np.full(31, np.nan), 1 / 12, True)
    covariance = 0.04 / 12 * (2 / 3 * np.eye(30) + (np.eye(30, k=1) + np.eye(30, k=-1)) / 6)
    expected = stats.multivariate_normal.logpdf(returns, np.full(30, 0.06 / 12), covariance)
    assert filter_variance(values, observed).log_likelihood.sum() == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("model", [HESTON, SVJD])
def test_daily_closes_give_back_the_model(model):
    path = history_of(model, 40)
    fit = fit_index_history(path.equity, model.model, threads=1)
    assert_recovers(fit, model)
    assert set(fit.unidentified) <= {"v0", "drift"}  # Forty years leave the drift uncertain by 3%.
    assert abs(fit.model.v0 - path.variance.iloc[-1]) < 3.5 * fit.estimates["v0"].std_error


def test_a_noisy_vix_with_a_risk_premium_sharpens_the_fit_without_biasing_it():
    path = history_of(HESTON, 20)
    noise = np.random.default_rng(0).normal(1, 0.04, len(path))
    vix = np.sqrt((0.008 + 1.2 * path.variance) * noise).iloc[1000:]
    fit = fit_index_history(path.equity, vix=vix, threads=1)
    assert_recovers(fit, HESTON)
    assert abs(fit.estimates["vix_slope"].value - 1.2) < 3.5 * fit.estimates["vix_slope"].std_error
    assert fit.estimates["xi"].std_error < fit_index_history(path.equity).estimates["xi"].std_error / 1.5


def test_monthly_averages_give_back_the_model_only_if_declared():
    averages = monthly_averages(history_of(HESTON, 150).equity)
    assert_recovers(fit_index_history(averages, averaged=True), HESTON)
    naive = fit_index_history(averages)
    assert naive.model.theta < 0.8 * HESTON.theta
    assert "--averaged" in naive.notes[0]


def test_dividend_yield_adds_to_the_drift_alone():
    levels = history_of(HESTON, 8).equity
    price, total = fit_index_history(levels).table, fit_index_history(levels, dividend_yield=0.02).table
    for name in ("kappa", "theta", "xi", "rho", "drift"):
        assert total[name] == pytest.approx(price[name] + 0.02 * (name == "drift"), rel=5e-3)


def test_constant_volatility_and_a_short_history_are_reported():
    fit = fit_index_history(history_of(BlackScholes(vol=0.2, drift=0.05), 5).equity)
    assert {"kappa", "xi", "rho", "drift"} <= set(fit.unidentified)
    assert abs(fit.model.theta - 0.04) < 3.5 * fit.estimates["theta"].std_error


def test_vasicek_is_recovered_from_negative_rates_with_gaps_and_from_averages():
    rates = history_of(HESTON, 100, VASICEK).short_rate
    assert rates.min() < 0
    gappy = rates.iloc[::21].sample(frac=0.8, random_state=0)
    for fit in (fit_rate_history(gappy), fit_rate_history(monthly_averages(rates), averaged=True)):
        assert_recovers(fit, VASICEK)
        assert not fit.unidentified


def test_vasicek_likelihood_and_errors_match_their_closed_forms():
    rates = history_of(HESTON, 100, VASICEK).short_rate.iloc[::21]
    fit = fit_rate_history(rates)
    mean, speed, vol = (fit.estimates[name].value for name in ("mean", "speed", "vol"))
    lags = abs(np.subtract.outer(*[np.arange(len(rates)) / 12] * 2))
    covariance = vol**2 / (2 * speed) * np.exp(-speed * lags)
    law = stats.Covariance.from_cholesky(np.linalg.cholesky(covariance))
    assert fit.quality["log_likelihood"] == pytest.approx(
        stats.multivariate_normal.logpdf(rates - mean, cov=law)
    )
    expected = {"mean": vol / speed / 10, "speed": np.sqrt(2 * speed / 100), "vol": vol / np.sqrt(2400)}
    assert {name: fit.estimates[name].std_error for name in expected} == pytest.approx(expected, rel=0.3)


def test_a_random_walk_identifies_only_the_rates_volatility():
    fit = fit_rate_history(history_of(HESTON, 10, VASICEK.replace(speed=0)).short_rate)
    assert fit.unidentified == ["mean", "speed"]


def test_weekends_are_no_gaps_but_a_missing_month_is():
    days = pd.bdate_range("2020-01-01", "2021-12-31")
    series = pd.Series(np.arange(len(days)), days)
    found = sampling_of(series.drop(series.loc["2020-06"].index))
    assert found.description()["gaps"] == 1
    assert found.positions[-1] * found.step == pytest.approx(2, abs=0.01)


def test_series_that_cannot_be_fitted_are_refused():
    months = pd.Series(np.linspace(100, 130, 40), pd.date_range("2020-01-01", periods=40, freq="MS"))
    for series, cause in [
        (months[:10], "at least 24"),
        (months * 0 + 1, "never changes"),
        (months.resample("W").ffill(), "repeat the previous one"),
        (months.where(months.index != "2021-01-01", 1100), "fourfold on 2021-01-01"),
        (pd.concat([months, pd.Series({pd.Timestamp("2023-04-03"): 131})]), "one frequency"),
    ]:
        with pytest.raises(InputError, match=cause):
            fit_index_history(series)
    with pytest.raises(InputError, match="volatility index has a value on only 3"):
        fit_index_history(months, vix=months[:3] / 500)
