import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from assets.funds.prices import unit_prices
from assets.funds.rules import Cppi
from esg.models.derived_rates import RateShift
from esg.scenarios.certainty_equivalent import CertaintyEquivalent
from esg.scenarios.cube import InMemory, generate
from esg.scenarios.stressed import Shocked, lowest_vol, with_vol_shift
from esg.simulation.simulate import Simulated
from tests.esg.markets import BLACK_SCHOLES, HESTON, SVJD, VASICEK, constant, scenario_set

BONDS = {"model": "bond_fund", "maturity": 7}
HIGHER = VASICEK | {"initial": 0.03, "mean": 0.04}
ONE_POINT = RateShift(changes=(0.01,))
SOME = range(8)
SKEW = {"model": "local_vol", "vol": {"levels": [0.5, 1.5], "vols": [[0.4, 0.1]]}}


def simulated(equity, rates=VASICEK, **keys):
    return Simulated(scenario_set(equity, rates, count=8, **keys))


@pytest.mark.parametrize("measure", ["risk_neutral", "real_world"])
def test_a_parallel_shift_is_the_set_at_higher_rates_after_a_loss_on_bonds(measure):
    assets = {"a": SVJD | {"drift": 0.07}, "b": SKEW | {"risk_premium": 0.04}, "bonds": BONDS}
    shocked = pickle.loads(pickle.dumps(Shocked(simulated(assets, measure=measure), shift=ONE_POINT)))
    ours, theirs = shocked.paths(SOME), simulated(assets, HIGHER, measure=measure).paths(SOME)
    theirs.equity[2, 1:] *= np.exp(-0.07)
    assert_allclose(ours.equity, theirs.equity, rtol=1e-9)
    assert_allclose(ours.discount, theirs.discount, rtol=1e-12)
    assert_allclose(ours.short_rate[1:], theirs.short_rate[1:], atol=1e-9)
    prices = [paths.model.rates.bond_price(2.0, 10, paths.short_rate[24]) for paths in (ours, theirs)]
    assert_allclose(*prices, rtol=1e-9)


@pytest.mark.parametrize("model", [SVJD, SKEW])
def test_a_jump_is_the_set_from_another_spot_but_for_time_0(model):
    ours = Shocked(simulated(model), {"index": -0.3}).paths(SOME).equity[0]
    assert_allclose(ours[1:], simulated(model | {"spot": 0.7}).paths(SOME).equity[0, 1:], rtol=1e-12)
    assert_allclose(ours[0], 1)


def test_a_cppi_fund_that_holds_only_its_bond_loses_the_shift_at_its_term():
    fund, source = Cppi(multiplier=0, floor=0.5, term=4, bond_floor=True), simulated(BLACK_SCHOLES)
    shift = RateShift(maturities=(1, 4), changes=(0, 0.02))
    before, after = (unit_prices(fund, one.paths(SOME)) for one in (source, Shocked(source, shift=shift)))
    assert_allclose(after[1], before[1] * np.exp(-0.08), rtol=1e-9)
    assert_allclose(after[48], before[48], rtol=1e-9)


def test_a_vol_shift_moves_every_kind_of_volatility():
    def assets(by):
        return {
            "heston": HESTON | {"v0": (0.2 + by) ** 2, "theta": (0.1 + by) ** 2},
            "dated": BLACK_SCHOLES | {"vol": {"times": [1, 2], "vols": [0.2 + by, 0.05 + by]}},
            "skew": SKEW | {"vol": {"levels": [0.5, 1.5], "vols": [[0.4 + by, 0.1 + by]]}},
        }

    source = simulated(assets(0))
    ours = with_vol_shift(source, source.assets, 0.02).paths(SOME)
    assert_allclose(ours.equity, simulated(assets(0.02)).paths(SOME).equity, rtol=1e-9)
    assert lowest_vol(source, source.assets) == 0.05


def test_the_certainty_equivalent_earns_todays_forward_rates():
    source = simulated({"a": SVJD, "bonds": BONDS})
    paths, curve = CertaintyEquivalent(source).paths(range(1)), source.model.rates.discount
    assert_allclose(paths.discount[:, 0], curve(source.times))
    assert_allclose(paths.equity * paths.discount, 1)
    assert_allclose(paths.model.rates.bond_price(2.0, 10, paths.short_rate[24]), curve(12) / curve(2))


def test_a_set_without_a_model_has_its_mean_discount_as_its_curve():
    cube = generate(scenario_set(BLACK_SCHOLES, constant(0.02), count=2))[["equity", "discount"]]
    cube["discount"] = cube.discount.copy(data=np.exp(-np.outer([0.01, 0.05], cube.time)))
    cube.attrs = {"measure": "risk_neutral"}
    maturities, rates = CertaintyEquivalent(InMemory(cube)).spot_rates()
    assert maturities[-1] == 5
    assert rates[-1] == pytest.approx(-np.log((np.exp(-0.05) + np.exp(-0.25)) / 2) / 5)
