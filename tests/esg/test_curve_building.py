import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

from esg.core.errors import InputError
from esg.curves.bonds import bootstrap, par_bond, zero_coupon_bond
from esg.curves.smith_wilson import smith_wilson

TENORS = [0.25, 0.5, 1, 2, 3, 5, 7, 10, 20, 30]
levels, slopes = st.floats(-0.01, 0.08), st.floats(-0.01, 0.015)


def par_bonds(level, slope):
    return [par_bond(t, level + slope * (1 - np.exp(-t / 4)), 2) for t in TENORS]


def prices(curve, bonds):
    return [bond.payments @ curve.discount(bond.times) for bond in bonds]


@given(levels, slopes)
def test_both_methods_reprice_par_bonds(level, slope):
    bonds = par_bonds(level, slope)
    assert prices(bootstrap(bonds), bonds) == pytest.approx([1] * len(bonds), abs=1e-12)
    assert prices(smith_wilson(bonds, 0.033).curve(), bonds) == pytest.approx([1] * len(bonds), abs=1e-9)


@pytest.mark.parametrize("level", [-0.008, 0.05])
def test_bootstrap_matches_quantlib(level):
    today, basis = ql.Date(15, 1, 2024), ql.Thirty360(ql.Thirty360.BondBasis)
    yields = level + 0.01 * np.sin(TENORS)
    helpers = []
    for tenor, rate in zip(TENORS, yields, strict=True):
        end = today + ql.Period(round(12 * tenor), ql.Months)
        schedule = ql.MakeSchedule(today, end, ql.Period(6, ql.Months), backwards=True)
        helpers.append(ql.FixedRateBondHelper(ql.makeQuoteHandle(100), 0, 100, schedule, [rate], basis))
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = today
        theirs = ql.PiecewiseLogLinearDiscount(today, helpers, basis)
        expected = [theirs.discount(t) for t in np.linspace(0, 30, 121)]
    ours = bootstrap([par_bond(t, rate, 2) for t, rate in zip(TENORS, yields, strict=True)])
    assert ours.discount(np.linspace(0, 30, 121)) == pytest.approx(expected, abs=1e-10)


def test_flat_par_yields_are_the_spot_rate():
    curve = bootstrap([par_bond(t, 0.04, 2) for t in TENORS[1:]])
    assert curve.rates == pytest.approx([1.02**2 - 1] * 9, abs=1e-13)


@given(levels, slopes)
def test_alpha_is_the_least_that_brings_the_forward_within_a_basis_point(level, slope):
    def gap(curve):
        return abs(np.log(curve.discount(69.999) / curve.discount(70.001)) / 0.002 - np.log(1.033))

    bonds = par_bonds(level, slope)
    found = smith_wilson(bonds, 0.033)
    assert gap(found) <= 1.00001e-4
    assert found.alpha == 0.05 or gap(smith_wilson(bonds, 0.033, alpha=found.alpha - 1e-5)) > 1e-4


def test_the_sampled_curve_is_within_a_tenth_of_a_basis_point_of_the_formula():
    exact = smith_wilson(par_bonds(-0.006, 0.02), 0.033)
    t = np.linspace(0.5, 250, 5003)
    assert np.log(exact.curve().discount(t) / exact.discount(t)) / t == pytest.approx(0 * t, abs=1e-5)


def test_impossible_curves_are_refused():
    with pytest.raises(InputError, match=r"no spot rate .* at 30 years"):
        bootstrap([par_bond(20, 0.01, 2), par_bond(30, 0.2, 2)])
    steep = [zero_coupon_bond(9, 0.1), zero_coupon_bond(10, 0.12)]
    with pytest.raises(InputError, match="negative discount factor"):
        smith_wilson(steep, 0.03, alpha=0.05).curve()
    assert smith_wilson(steep, 0.03).curve().discount(100) > 0
    with pytest.raises(InputError, match="past the last quote"):
        smith_wilson(steep, 0.03, convergence_point=10)
