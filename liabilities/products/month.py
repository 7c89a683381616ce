"""What a formula calls `m`: the month's dates, rates and returns, and the ledger of what it pays."""

from collections.abc import Mapping
from typing import NoReturn

import numpy as np

from esg.core.errors import suggest
from liabilities.compiler.mistakes import Unsupported
from liabilities.compiler.symbols import accumulate
from liabilities.compiler.tracing import as_number, step
from liabilities.products.state import Inputs, Policy, State, UnknownName, Value

SERVES_FORMULAS = True  # What is computed here is credited to the line of the formula that asks for it.
RIDERS = ("withdrawal", "death", "accumulation", "maturity", "income")
FLOWS = ("claims", "fees", "charges", "benefits", "premiums", "expenses")
OTHER = "other"
PARTS: dict[str, tuple[str, ...]] = dict.fromkeys(FLOWS, (OTHER,)) | {
    "claims": (*RIDERS, OTHER),
    "fees": (*RIDERS, OTHER),
    "benefits": ("deaths", "surrenders", "withdrawals", "maturities", OTHER),
}
# Amounts that only a trace shows, with their values in a month that does not note them.
NOTES = {"excess": 0.0, "annuity_value": np.nan}
# The parameters through which stresses act, with the values that change nothing.
SHOCKS = {"shock.lapse": 1.0, "shock.largest_lapse_fall": 1.0, "shock.expense": 1.0, "shock.inflation": 0.0}
# Reinsurance acts likewise: the share of each claim and fee that is kept, and yearly premium rates on the
# account, on each rider's base and, as "other", on the largest base.
REINSURED = ("claims", "fees")
SHOCKS |= {f"shock.kept.{flow}.{part}": 1.0 for flow in REINSURED for part in PARTS[flow]}
SHOCKS |= {f"shock.premium.{base}": 0.0 for base in ("account", *RIDERS, OTHER)}

_INTO_ACCOUNTS = {"premiums": 1, "claims": 1, "fees": -1, "charges": -1, "benefits": -1, "expenses": 0}
_USUAL_PART = {
    ("claims", "pay_deaths"): "death",
    ("claims", "pay_withdrawal"): "withdrawal",
    ("claims", "pay_maturity"): "maturity",
    ("benefits", "pay_deaths"): "deaths",
    ("benefits", "pay_withdrawal"): "withdrawals",
    ("benefits", "pay_maturity"): "maturities",
    ("benefits", "pay_lapses"): "surrenders",
}


class Month:
    """One month of one policy. Dates and ages are those at its end.

    Attributes
    ----------
    duration, policy_year, projection_year
        The months from issue, and the years from issue and from valuation, counted from 1.
    age, younger_age
        The first life's age and the younger life's, in years with a fraction.
    anniversary, matures, withdrawing
        Whether a policy year ends, the policy matures, and guaranteed withdrawals have started.
    death_rate
        The share of the lives who die in the month.
    growth
        The factor by which the policy's fund grows in the month, after its fee. It is random.
    policy
        The policy's row, as in `start`.
    """

    def __init__(self, inputs: Inputs, growth: Value, expense_inflation: Value) -> None:
        self._inputs = inputs
        self._step = ""
        self.policy = policy = Policy(inputs)
        index = inputs.read("index")
        self.duration = policy.duration_months + (index + 1)
        self.policy_year = np.floor((self.duration + 11) / 12)
        self.projection_year = np.floor(index / 12) + 1
        self.age = (policy.age_months + (index + 1)) / 12
        self.younger_age = (policy.younger_age_months + (index + 1)) / 12
        self.anniversary = self.duration == 12 * self.policy_year
        self.matures = self.duration == policy.term_months
        self.withdrawing = self.duration > policy.withdrawal_start
        self.death_rate = inputs.read("series", "death_rate")
        self.growth = growth
        self._expense_inflation = expense_inflation

    def __getattr__(self, name: str) -> NoReturn:
        known = [name for name in dir(self) if not name.startswith("_")]
        raise UnknownName(f"the month has no '{name}'; {suggest(name, known)}")

    @property
    def short_rate(self) -> Value:
        """The short rate at the month's end, continuously compounded."""
        return self._inputs.read("path", "short_rate")

    def zero_rate(self, years: Value) -> Value:
        """The continuously compounded yield, at the month's end, of a zero-coupon bond with this term."""
        return self._inputs.request("zero_rate", years)

    def opening_zero_rate(self, years: Value) -> Value:
        """The same yield at the month's start. In the first month it is that before any shock to rates."""
        return self._inputs.request("opening_zero_rate", years)

    @property
    def cash_growth(self) -> Value:
        """The factor by which cash grows in the month, at the short rate."""
        return self._inputs.read("path", "opening_discount") / self._inputs.read("path", "discount")

    def index_growth(self, name: str) -> Value:
        """The factor by which one of the scenarios' assets grows in the month."""
        if not isinstance(name, str):
            raise Unsupported("index_growth takes the name of an asset, as text")
        return self._inputs.read("path", ("index_growth", name))

    def annuity_factor(self, interest: Value | None = None) -> Value:
        """The value of 1 a year for life, in advance: at a yearly rate, or else at the path's bond prices."""
        if interest is None:
            return self._inputs.request("market_annuity", 0.0)
        return self._inputs.request("annuity", interest)

    def pay(self, flow: str, amount: Value, part: str | None = None) -> None:
        """Add an amount, for all the row's lives, to one of the six cash flows.

        `part` is the rider of a claim or a fee, or the kind of a benefit. By default it follows the step.
        """
        if flow not in FLOWS:
            raise Unsupported(f"there is no cash flow '{flow}'; {suggest(str(flow), FLOWS)}")
        part = part or _USUAL_PART.get((flow, self._step), OTHER)
        if part not in PARTS[flow]:
            raise Unsupported(f"{flow} have no part '{part}'; {suggest(str(part), PARTS[flow])}")
        amount, ledger = as_number(amount), self._inputs.variables
        if flow == "expenses":
            inflation = 1 + self._shock("inflation") / (1 + self._expense_inflation)
            amount = amount * (self._shock("expense") * inflation ** (self.projection_year - 1))
        entry = f"{flow}.{part}"
        self._record(entry, amount * self._shock(f"kept.{entry}") if flow in REINSURED else amount)
        ledger["step.paid_in"] = ledger["step.paid_in"] + _INTO_ACCOUNTS[flow] * amount

    def note(self, name: str, value: Value) -> None:
        """Keep one of NOTES for the trace."""
        self._inputs.variables[f"note.{name}"] = as_number(value)

    @property
    def lapses_are_shocked(self) -> Value:
        return self._shock("lapse") != 1

    def shocked_lapse(self, rate: Value) -> Value:
        """A yearly rate of lapse or partial surrender, under any stress to such rates."""
        shocked = np.maximum(rate * self._shock("lapse"), rate - self._shock("largest_lapse_fall"))
        return np.minimum(shocked, 1)

    def _record(self, entry: str, amount: Value) -> None:
        ledger = self._inputs.variables
        discount = self._inputs.read(
            "path", "opening_discount" if self._step == "receive_premium" else "discount"
        )
        ledger[entry] = ledger[entry] + amount
        ledger[f"pv_{entry}"] = accumulate(ledger[f"pv_{entry}"], amount, discount)

    def _shock(self, name: str) -> Value:
        return self._inputs.read("parameter", f"shock.{name}")


@step
def pay_reinsurer(s: State, m: Month, bases: Mapping[str, str]) -> None:
    """Take the month's premium on the account and on the riders' `bases` out of the insurer's fees.

    Like a fee, it is at most the account, and so stops once that is empty.
    """
    variables = {name: base for name, base in bases.items() if name in RIDERS}
    variables |= {"account": "account", OTHER: "benefit_base"}
    rates = {name: m._shock(f"premium.{name}") for name in variables}
    if sum(rates.values()) > 0:
        premium = sum(rates[name] / 12 * getattr(s, variable) for name, variable in variables.items())
        m._record(f"fees.{OTHER}", -s.lives * np.minimum(premium, s.account))


def pay_leavers(s: State, m: Month, share: Value, guarantees: Mapping[str, Value | None]) -> None:
    """Pay a share of the lives the best of the account and each rider's guarantee, and remove them.

    A rider's claim is what it adds to the account and to the riders before it.
    """
    leaving, paid = s.lives * share, s.account
    for rider, guaranteed in guarantees.items():
        if guaranteed is not None:
            best = np.maximum(paid, guaranteed)
            m.pay("claims", leaving * (best - paid), rider if rider in RIDERS else None)
            paid = best
    m.pay("benefits", leaving * paid)
    s.lives -= leaving
