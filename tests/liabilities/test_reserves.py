import numpy as np
import pytest
from pydantic import ValidationError
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from esg.core.errors import InputError
from esg.models.curve import Curve
from esg.models.equity import BlackScholes, Heston, LocalVol
from esg.models.rates import ConstantRate, HullWhite, Vasicek
from esg.simulation.monte_carlo import MonteCarlo
from liabilities.mortality.laws import GompertzMakeham
from liabilities.unit_linked.contract import UnitLinked, price_unit_linked
from liabilities.unit_linked.policy import MarkovPolicy, Payment, Transition
from liabilities.unit_linked.reserves import reserves

DEATH = GompertzMakeham(a=5e-4, b=7.5858e-5, c=0.087498)
SICKNESS = GompertzMakeham(a=4e-4, b=3.4674e-6, c=0.138155)
RECOVERY = SICKNESS.replace(a=SICKNESS.a / 10, b=SICKNESS.b / 10)
MOVES = (
    Transition(state="active", to="disabled", force=SICKNESS),
    Transition(state="disabled", to="active", force=RECOVERY),
    Transition(state="active", to="dead", force=DEATH),
    Transition(state="disabled", to="dead", force=DEATH),
)
RATE, FUND = ConstantRate(rate=0.03), BlackScholes(spot=100, vol=0.2)
LINKED = MarkovPolicy(
    age=60,
    term=10,
    transitions=MOVES,
    payments=(
        Payment(state="active", amount=-9),
        Payment(state="disabled", amount=6, units=0.05),
        Payment(state="active", to="disabled", amount=20),
        Payment(state="active", to="dead", amount=100, units=1),
        Payment(state="disabled", to="dead", units=1),
        Payment(state="active", at=(10,), amount=110, units=1),
    ),
)


def test_chances_match_dickson_hardy_waters_example_8_5():
    """The book's 0.58756 and 0.20263 are by Euler's method with monthly steps, which is 7e-4 out."""
    for state, expected in (("active", 0.58756), ("disabled", 0.20263)):
        policy = LINKED.replace(payments=[Payment(state=state, at=(10,), amount=1)])
        chance = reserves(policy, ConstantRate(rate=0), FUND).reserve["active"]
        assert chance == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("recovery", [0.3, 52])
def test_constant_forces_match_the_matrix_exponential(recovery):
    forces = [0.05, recovery, 0.01, 0.08]
    moves = [Transition(state=m.state, to=m.to, force=force) for m, force in zip(MOVES, forces, strict=True)]
    payments = [Payment(state="disabled", amount=12), Payment(state="active", to="dead", amount=100)]
    drift = np.array([[-0.06, 0.05], [recovery, -recovery - 0.08]]) - 0.03 * np.eye(2)
    expected = np.linalg.solve(drift, (expm(7.5 * drift) - np.eye(2)) @ [1, 12])
    found = reserves(LINKED.replace(transitions=moves, payments=payments), RATE, FUND, time=2.5).reserve
    assert found.tolist() == pytest.approx([*expected, 0], rel=1e-8)


def test_fixed_payments_match_thiele_s_equation():
    def thiele(t, value):
        active, disabled = value
        sick, well, dead = (law.force(60 + t) for law in (SICKNESS, RECOVERY, DEATH))
        return [
            0.03 * active + 5 * (t < 6.5) - sick * (20 + disabled - active) - dead * (100 - active),
            0.03 * disabled - 12 * (t > 2.25) - well * (active - disabled) + dead * disabled,
        ]

    payments = [
        Payment(state="active", amount=-5, end=6.5),
        Payment(state="disabled", amount=12, start=2.25),
        Payment(state="active", to="disabled", amount=20),
        Payment(state="active", to="dead", amount=100),
        Payment(state="active", at=(10,), amount=50),
    ]
    times = [10, 7.7, 3, 0]
    solved = solve_ivp(thiele, (10, 0), [50, 0], t_eval=times, rtol=1e-12, atol=1e-12).y.T
    for time, expected in zip(times, solved, strict=True):
        found = reserves(LINKED.replace(payments=payments), RATE, FUND, time=time).reserve
        assert found.tolist() == pytest.approx([*expected, 0], abs=1e-7)


def test_linked_reserves_solve_thiele_s_partial_differential_equation():
    def value(time=4.4, spot=90.0):
        return reserves(LINKED, RATE, FUND, time=time, spot=spot).reserve.to_numpy()[:2]

    here, up, down = value(), value(spot=90.1), value(spot=89.9)
    market = (
        (value(time=4.401) - value(time=4.399)) / 0.002
        + 0.03 * 90 * (up - down) / 0.2
        + 0.02 * 90**2 * (up - 2 * here + down) / 0.01
        - 0.03 * here
    )
    sick, well, dead = (law.force(64.4) for law in (SICKNESS, RECOVERY, DEATH))
    active = -9 + sick * (20 + here[1] - here[0]) + dead * (100 - here[0])
    disabled = 6 + well * (here[0] - here[1]) + dead * (90 - here[1])
    assert market + np.array([active, disabled]) == pytest.approx([0, 0], abs=2e-3)


@pytest.mark.parametrize(
    ("rates", "equity"),
    [
        (
            Vasicek(initial=0.01, mean=0.05, speed=0.3, vol=0.02),
            Heston(spot=100, v0=0.09, kappa=0.3, theta=0.02, xi=0.3, rho=-0.6),
        ),
        (
            HullWhite(speed=0.1, vol=0.015, curve=Curve(maturities=(2, 6, 12), rates=(0.0, 0.02, 0.04))),
            BlackScholes(spot=100, vol={"times": [3, 7, 8], "vols": [0.4, 0.1, 0.25]}, rate_correlation=0.3),
        ),
    ],
    ids=["vasicek_heston", "hull_white_schedule"],
)
def test_discounted_reserve_is_a_martingale_over_market_states(rates, equity):
    immortal = [Transition(state="active", to="dead", force=0)]
    policy = LINKED.replace(term=10, transitions=immortal, payments=LINKED.payments[-1:])
    settings = MonteCarlo(count=300, steps_per_year=12)
    paths = settings.source(rates, equity, settings.grid(5)).paths(range(300))
    later = []
    for n in range(300):
        state = {"spot": paths.equity[0, -1, n], "short_rate": paths.short_rate[-1, n]}
        if isinstance(equity, Heston):
            state["variance"] = paths.variance[0, -1, n]
        reserve = reserves(policy, rates, equity, time=5, **state).reserve["active"]
        later.append(paths.discount[-1, n] * (reserve - state["spot"]))
    today = reserves(policy, rates, equity).reserve["active"] - 100
    assert abs(np.mean(later) - today) < 4 * np.std(later) / np.sqrt(300)


def test_later_reserve_is_the_price_of_a_new_policy_in_the_later_market():
    rates = Vasicek(initial=0.01, mean=0.03, speed=0.3, vol=0.02)
    equity = Heston(spot=100, v0=0.04, kappa=1, theta=0.03, xi=0.4, rho=-0.5)
    old = UnitLinked(age=60, term=8, guarantee=100, death_benefit=90, sex="F", rates=rates, equity=equity)
    market = {"rates": rates.replace(initial=0.05), "equity": equity.replace(spot=80, v0=0.1)}
    new = price_unit_linked(old.replace(age=65.5, term=2.5, **market))["value"]
    found = reserves(
        old.policy(*old.benefits), rates, equity, time=5.5, spot=80, variance=0.1, short_rate=0.05
    )
    assert found.reserve["alive"] == pytest.approx(new, rel=1e-9)


def test_hull_white_reserve_of_a_fixed_sum_is_the_bond_price_then():
    rates = HullWhite(speed=0.1, vol=0.015, curve=Curve(maturities=(2, 6, 12), rates=(0.0, 0.02, 0.04)))
    policy = LINKED.replace(payments=[Payment(state="dead", at=(7, 10), amount=1)])
    found = reserves(policy, rates, FUND, time=3, short_rate=0.06).reserve["dead"]
    assert found == pytest.approx(rates.bond_price(3, np.array([4, 7]), 0.06).sum(), rel=1e-12)


def test_reserve_starts_at_zero_under_the_yearly_premium_and_ends_at_the_benefit():
    contract = UnitLinked(age=50, term=15, guarantee=100, death_benefit=100, sex="M", rates=RATE, equity=FUND)
    policy = contract.policy(
        *contract.benefits, contract.premiums(price_unit_linked(contract)["annual_premium"])
    )
    assert reserves(policy, RATE, FUND).reserve["alive"] == pytest.approx(0, abs=1e-10)
    assert reserves(policy, RATE, FUND, time=15, spot=70).reserve.tolist() == pytest.approx([100, 0])


def test_simulated_local_vol_reserves_match_black_scholes_where_the_surface_has_become_flat():
    surface = LocalVol(spot=100, vol={"times": [0, 4], "levels": [50, 200], "vols": [[0.5, 0.3], [0.2, 0.2]]})
    state = {"time": 4, "spot": 90}
    found = reserves(LINKED, RATE, surface, monte_carlo=MonteCarlo(count=20_000, steps_per_year=4), **state)
    assert np.all(abs(found.reserve - reserves(LINKED, RATE, FUND, **state).reserve) <= 4 * found.std_error)


@pytest.mark.parametrize(
    ("payment", "cause"),
    [
        (Payment(state="disabeld", amount=1), "did you mean 'disabled'"),
        (Payment(state="dead", to="active", amount=1), "no transition"),
        (Payment(state="active", at=(11,), amount=1), "after the term"),
    ],
)
def test_refused_payments(payment, cause):
    with pytest.raises(ValidationError, match=cause):
        LINKED.replace(payments=[payment])


def test_refused_market_states():
    with pytest.raises(InputError, match="outside the policy's term"):
        reserves(LINKED, RATE, FUND, time=11)
    with pytest.raises(InputError, match="variance is not a state"):
        reserves(LINKED, RATE, FUND, variance=0.04)
