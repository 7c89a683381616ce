import math

import numpy as np
import pandas as pd
import pytest

from assets.funds.prices import unit_prices
from assets.funds.rules import Cppi, FixedMix, MultiTargetVol, TargetVol
from esg.core.parallel import spans
from esg.estimate import mean_and_error
from esg.models.scenario_set import ScenarioSet
from esg.pricing.black import black_price
from esg.simulation.cross_fit import CrossFit
from esg.simulation.simulate import Simulated
from liabilities.engine.projection import project_paths
from liabilities.engine.tasks import claims_and_fees
from liabilities.inforce.book import resolve
from liabilities.outputs.control_variates import Controls, martingale_proxy
from liabilities.products.kinds import Gmwb, GuaranteedFund

CONSTANT, LOGNORMAL = {"model": "constant", "rate": 0.03}, {"model": "black_scholes", "vol": 0.2}
VASICEK = {"model": "vasicek", "initial": 0.02, "mean": 0.03, "speed": 0.3, "vol": 0.015}
SVJD = {"model": "svjd", "v0": 0.06, "kappa": 1, "theta": 0.03, "xi": 0.4, "rho": -0.65}
SVJD |= {"jump_intensity": 0.45, "jump_mean": -0.044, "jump_vol": 0.088, "rate_correlation": 0.2}
CRASHES = SVJD | {"jump_mean": -0.7, "jump_vol": 0.3}
INDEX = FixedMix(weight=1)
GMWB = Gmwb(withdrawal_rate=0.09, guarantee_fee=0.01, step_up=True, lapse=0.03, dynamic_lapse=True)


def book_of(product, funds, term, **columns):
    policy = {"policy_id": "1", "product": "p", "sex": "F", "age": 60.0, "term": term}
    policy |= columns or {"fund": next(iter(funds)), "account_value": 1.0}
    return resolve(pd.DataFrame([policy]), {"p": product}, funds)


def source_of(rates, assets, years, **keys):
    return Simulated(ScenarioSet(measure="risk_neutral", rates=rates, equity=assets, years=years, **keys))


def estimates(book, source, controlled=True):
    """(mean or error, claims or fees)"""
    flows = claims_and_fees(book, source, map, lambda _: None, controlled=controlled)
    return np.array(mean_and_error(flows[0], source.batch))


@pytest.mark.parametrize(
    "fund",
    [
        FixedMix(asset="a", weight=3, fee=0.02, transaction_cost=0.05),
        FixedMix(weights={"a": 2, "b": -1, "bonds": 0.5}, band=0.1),
        TargetVol(asset="a", target=0.6, cap=4, window=0.5, rebalances_per_year=4),
        MultiTargetVol(weights={"a": 2, "b": 1}, carry={"a": 0.1}, target=0.9, cap=2),
        Cppi(
            underlying=FixedMix(asset="a", weight=2), multiplier=9, floor=0.7, term=2, cap=3, bond_floor=True
        ),
    ],
    ids=lambda fund: fund.kind,
)
def test_controls_have_no_mean_even_where_the_fund_is_no_martingale(fund):
    assets = {"a": CRASHES, "b": LOGNORMAL, "bonds": {"model": "bond_fund", "maturity": 5}}
    paths = source_of(VASICEK, assets, 4, count=20_000).paths(range(20_000))
    spread = {"account_value.f": 0.8, "account_value.g": 0.2}
    book = book_of(GMWB, {"f": fund, "g": FixedMix(asset="b", weight=1)}, 3.5, **spread)
    controls = Controls.of(book)
    mean, error = mean_and_error(controls.gains(controls.increments(book, paths), project_paths(book, paths)))
    assert (abs(mean) < 4.5 * error).all()
    assert unit_prices(fund, paths).min() == 0 < unit_prices(martingale_proxy(fund), paths).min()


def test_a_put_and_its_fees_match_black_scholes_with_far_smaller_errors():
    book = book_of(GuaranteedFund(guarantee_fee=0.01), {"f": INDEX}, 10)
    source, kept = source_of(CONSTANT, {"a": LOGNORMAL}, 10, count=20_000), (1 - 0.01 / 12) ** 120
    exact = [black_price("put", kept * math.exp(0.3), 1, 0.4, math.exp(-0.3)), 1 - kept]
    mean, error = estimates(book, source)
    assert (abs(mean - exact) < 4 * error).all()
    assert (error < estimates(book, source, controlled=False)[1] / 3).all()


@pytest.mark.parametrize("sampling", [{}, {"antithetic": True}, {"sobol": True}], ids=str)
def test_over_seeds_there_is_no_bias_and_the_standard_errors_are_honest(sampling):
    book, seeds = book_of(GMWB, {"f": TargetVol(target=0.15, cap=1.5, window=0.5)}, 12), 100

    def run(count, seed, **keys):
        return estimates(book, source_of(VASICEK, {"a": SVJD}, 12, count=count, seed=seed, **keys))

    means, errors = np.swapaxes([run(256, seed, **sampling) for seed in range(seeds)], 0, 1)
    spread, (truth, its_error) = means.std(axis=0, ddof=1), run(40_000, seeds)
    assert np.sqrt(np.mean(errors**2, axis=0)) / spread == pytest.approx(1, abs=4 / math.sqrt(2 * seeds))
    assert (abs(means.mean(axis=0) - truth) < 4 * np.hypot(spread / math.sqrt(seeds), its_error)).all()


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_rounding_noise_in_a_riskless_fund_is_not_taken_for_a_control(precision):
    book = book_of(GuaranteedFund(maturity_guarantee=2, guarantee_fee=0.01), {"f": INDEX}, 10)
    source = source_of(CONSTANT, {"a": LOGNORMAL | {"vol": 0}}, 10, count=200, precision=precision)
    assert estimates(book, source) == pytest.approx(estimates(book, source, controlled=False), abs=1e-12)


def explained(controls, values, chunk, batch=None):
    fit, chunks = CrossFit(values.shape[-1], batch), spans(values.shape[-1], chunk)
    ready = [part for some in chunks for _, part in fit.add(some, controls[..., some], values[..., some])]
    return np.concatenate(ready, axis=-1)


def test_a_batch_does_not_fit_its_own_coefficients_and_chunks_do_not_matter():
    random, batch = np.random.default_rng(0), np.arange(5000) % 16
    controls = random.normal(size=(1, 3, 5000))
    values = 7 + controls[:, :1] + 0.1 * random.normal(size=(1, 1, 5000))
    found = explained(controls, values, 5000, batch)
    np.testing.assert_allclose(found, controls[:, :1], atol=0.03)
    np.testing.assert_allclose(explained(controls, values, 300, batch), found, atol=1e-12)
    changed = explained(controls, np.where(batch == 3, -values, values), 5000, batch)
    np.testing.assert_allclose(changed[..., batch == 3], found[..., batch == 3], atol=1e-9)


def test_useless_controls_do_no_harm():
    noise = np.random.default_rng(0).standard_t(4, size=(1, 89, 256))
    assert (noise[:, :1] - explained(noise[:, 1:], noise[:, :1], 256)).std() < 1.03 * noise[:, 0].std()
