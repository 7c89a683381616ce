"""The month as docs/products.md and docs/riders.md word it: one policy, one path, plain floats.

It shares nothing with the engine but the products' data, the funds' unit prices and the death rates.
"""

import math
from collections import defaultdict
from types import SimpleNamespace

from assets.funds.prices import unit_prices

RIDERS = ("withdrawal", "death", "accumulation", "maturity", "income")
NO_DECREMENTS = {
    "mortality": False,
    "lapse": 0,
    "dynamic_lapse": False,
    "surrender_charge": 0,
    "excess_withdrawal": 0,
}


def slow_projection(row, product, funds, mortality, projection, paths, scenario):
    """{name: {month: value}} for a row of a policy table, given as a dict without its blank cells."""
    out = defaultdict(lambda: defaultdict(float))
    withdrawal = terms_of(row, product).riders.get("withdrawal")
    starts = withdrawal.deferral_years if withdrawal else math.inf
    if not isinstance(starts, dict):
        starts = {starts: 1}
    else:
        starts = {math.inf if key == "never" else int(key): share for key, share in starts.items()}
        starts = {year: share for year, share in starts.items() if 12 * year >= row.get("duration_months", 0)}
    if withdrawal and row.get("account_value") == 0:
        today = row.get("duration_months", 0) / 12
        planned = withdrawal.deferral_years
        starts = {today if isinstance(planned, dict) else min(planned, today): 1}
    for deferral, share in starts.items():
        policy = Policy(row, terms_of(row, product), deferral, funds, mortality, projection, paths, scenario)
        policy.lives *= share / sum(starts.values())
        policy.run(out)
    return out


def terms_of(row, product):
    data = product.model_dump()
    own = {name: row.get(name, value) for name, value in data.items()}
    if product.kind == "variable_annuity":
        riders = {
            rider: {
                term: row.get(f"{rider}_{term}", row.get(term, value)) for term, value in data[rider].items()
            }
            for rider in RIDERS
            if data[rider]
        }
    elif product.kind == "gmwb":
        riders = {"withdrawal": own}
    else:
        riders = {
            rider: own | {"guarantee": own.get(f"{rider}_guarantee", 0)} for rider in ("death", "maturity")
        }
    riders = {name: SimpleNamespace(**terms) for name, terms in riders.items()}
    for name, rider in riders.items():
        rider.base = row.get("benefit_base", opening_account(row))
        if product.kind == "variable_annuity":
            rider.base = row.get(f"{name}_base", rider.base)
        rider.paid = row.get("premiums_paid", rider.base)
    return SimpleNamespace(**(NO_DECREMENTS | own), riders=riders)


def opening_account(row):
    return sum(value for name, value in row.items() if name.startswith("account_value"))


def in_year(rates, year):
    return rates[min(year, len(rates) - 1)] if isinstance(rates, tuple) else rates


def at_age(rates, age):
    if not isinstance(rates, dict):
        return rates
    reached = [int(first) for first in rates if int(first) <= age + 1e-9]
    return rates[str(max(reached))] if reached else 0


def monthly(rate):
    return 1 - (1 - rate) ** (1 / 12)


class Policy:
    def __init__(self, row, terms, deferral, funds, mortality, projection, paths, scenario):
        self.row, self.terms, self.deferral, self.riders = row, terms, deferral, terms.riders
        self.funds, self.projection, self.paths, self.scenario = funds, projection, paths, scenario
        self.step = round(1 / (12 * paths.times[1]))
        self.discount = paths.discount[:: self.step, scenario]
        self.prices = {name: unit_prices(fund, paths)[:: self.step, scenario] for name, fund in funds.items()}
        self.account, self.lives = opening_account(row), row.get("count", 1)
        held = {name.split(".")[1]: value for name, value in row.items() if name.startswith("account_value.")}
        self.mix = held if sum(held.values()) else dict.fromkeys(held or [row["fund"]], 1)
        self.duration = int(row.get("duration_months", 0))
        self.term = round(12 * row["term"]) if "term" in row else math.inf
        withdrawal, accumulation = self.riders.get("withdrawal"), self.riders.get("accumulation")
        self.balance = None
        if withdrawal and not withdrawal.lifetime:
            self.balance = row.get("remaining_balance", withdrawal.base)
        if accumulation:
            accumulation.months = round(12 * accumulation.years) if accumulation.years else self.term
            accumulation.end = accumulation.months * (1 + accumulation.renewals)
            self.term = self.term if accumulation.years else accumulation.end
            if self.duration >= accumulation.end:
                del self.riders["accumulation"]
        self.age = min(row.get("age", 0), row.get("joint_age", math.inf) if terms.mortality else math.inf)
        self.alive = self.survival(mortality) if terms.mortality else [1.0] * 2400

    def survival(self, mortality):
        """The chance that at least one life is alive at the start of each month."""
        today = self.projection.valuation_date
        base, factor = mortality.grids(today.year if today else None, 200)
        gone_by = today.month - 1 + (today.day > 15) if today else 0
        curves = []
        for prefix in ("", "joint_") if "joint_age" in self.row else ("",):
            sex, curve = "MF".index(self.row[f"{prefix}sex"]), [1.0]
            for m in range(1600):
                age = min(math.floor(self.row[f"{prefix}age"] + m / 12 + 1e-11), base.shape[1] - 1)
                q = base[sex, age, min((self.duration + m) // 12, base.shape[2] - 1)]
                q *= factor[sex, age, min((gone_by + m) // 12, factor.shape[2] - 1)]
                curve.append(curve[-1] * (1 - monthly(min(1, float(q)))))
            curves.append(curve)
        return curves[0] if len(curves) == 1 else [x + y * (1 - x) for x, y in zip(*curves, strict=True)]

    def run(self, out):
        self.out, horizon = out, round(12 * (self.projection.horizon_years or 1000))
        for m in range(horizon):
            if self.duration + m == self.term or self.alive[m] == 0:
                return
            self.month(m)
            out["lives"][m] += self.lives
            out["account_value"][m] += self.lives * self.account
            out["benefit_base"][m] += self.lives * self.benefit_base()
        self.pay("benefits", self.lives * self.account)

    def month(self, m):
        self.m, d, terms = m, self.duration + m, self.terms
        surrender_charge = in_year(terms.surrender_charge, d // 12)
        if d % 12 == 0:
            self.premium(self.row.get("annual_premium", 0))
        self.growth()
        charge = self.account * terms.me_fee / 12
        self.account -= charge
        fee_base = self.account if terms.fee_base == "account" else self.benefit_base()
        fee = min(self.account, terms.guarantee_fee / 12 * fee_base)
        self.account -= fee
        self.pay("charges", self.lives * charge)
        self.pay("fees", self.lives * fee)
        self.pay("expenses", self.lives * terms.expense / 12 * (1 + terms.expense_inflation) ** (m // 12))
        self.leave(1 - self.alive[m + 1] / self.alive[m], self.guaranteed("death"))
        self.withdrawal(d + 1)
        if (d + 1) % 12 == 0:
            if d + 1 != self.term:
                self.excess(surrender_charge)
            self.anniversary((d + 1) // 12)
        self.top_up(d + 1)
        income = self.riders.get("income")
        if d + 1 == self.term:
            self.leave(1, max(self.guaranteed("maturity"), self.balance or 0, self.annuity()))
        elif income and (d + 1) % 12 == 0 and (d + 1) / 12 >= income.waiting_years:
            self.leave(income.exercise_rate * (self.annuity() > self.account), self.annuity())
        if self.account > 0:
            leaving = self.lives * self.lapse_rate(d)
            self.surrender(leaving * self.account, surrender_charge)
            self.lives -= leaving

    def pay(self, flow, amount):
        self.out[flow][self.m] += amount
        self.out[f"pv_{flow}"][self.m] += amount * self.discount[self.m + (flow != "premiums")]

    def leave(self, share, guaranteed):
        leaving, paid = self.lives * share, max(self.account, guaranteed)
        self.pay("benefits", leaving * paid)
        self.pay("claims", leaving * (paid - self.account))
        self.lives -= leaving

    def surrender(self, amount, charge):
        self.pay("benefits", amount * (1 - charge))
        self.pay("charges", amount * charge)

    def base(self, name):
        if name == "withdrawal" and self.balance is not None:
            return self.balance
        return self.riders[name].base

    def guaranteed(self, name):
        return getattr(self.riders[name], "guarantee", 1) * self.base(name) if name in self.riders else 0

    def benefit_base(self):
        return max(map(self.base, self.riders), default=0)

    def premium(self, amount):
        self.account += amount
        self.pay("premiums", self.lives * amount)
        for rider in self.riders.values():
            rider.base += amount
            rider.paid += amount

    def growth(self):
        m, total, grown = self.m, sum(self.mix.values()), {}
        for name, weight in self.mix.items():
            before, after = self.prices[name][m : m + 2]
            growth = after / before if before > 0 else 0
            grown[name] = weight * growth
            invested = self.lives * self.account * (weight / total if total else 1 / len(self.mix))
            self.out["pv_investment_gain"][m] += invested * (growth * self.discount[m + 1] - self.discount[m])
            fee = invested * growth * (math.exp(self.funds[name].fee / 12) - 1)
            self.out["pv_fund_fees"][m] += fee * self.discount[m + 1]
        self.account *= sum(grown.values()) / total if total else 0
        self.mix = grown

    def withdrawal(self, months):
        rider = self.riders.get("withdrawal")
        if not rider or months <= 12 * self.deferral + 1e-9 or months % (12 // rider.withdrawals_per_year):
            return
        rate = at_age(rider.withdrawal_rate, self.age - self.duration / 12 + self.deferral)
        amount = (
            rider.base * rate / rider.withdrawals_per_year * (rider.utilisation if self.account > 0 else 1)
        )
        if self.balance is not None:
            amount = min(amount, self.balance)
            self.balance -= amount
        self.pay("benefits", self.lives * amount)
        self.pay("claims", self.lives * max(amount - self.account, 0))
        before, self.account = self.account, max(self.account - amount, 0)
        for other in self.riders.values():
            if other is rider or amount == 0:
                continue
            if other.reduction == "dollar_for_dollar":
                other.base, other.paid = max(other.base - amount, 0), max(other.paid - amount, 0)
            else:
                kept = self.account / before if before else 0
                other.base, other.paid = other.base * kept, other.paid * kept

    def excess(self, surrender_charge):
        share = self.terms.excess_withdrawal if self.account > 0 else 0
        self.surrender(self.lives * self.account * share, surrender_charge)
        self.account *= 1 - share
        for rider in self.riders.values():
            rider.base, rider.paid = rider.base * (1 - share), rider.paid * (1 - share)
        if self.balance is not None:
            self.balance *= 1 - share

    def anniversary(self, years):
        for name, rider in self.riders.items():
            if (
                rider.until_age is not None
                and self.row["age"] + (self.m + 1) / 12 + 1e-11 >= rider.until_age + 1
            ):
                continue
            limit, before = rider.rollup_years, rider.base
            if limit is None:
                limit = self.deferral if name == "withdrawal" else math.inf
            if years <= limit:
                rolled = before + rider.rollup * (rider.paid if rider.rollup_kind == "simple" else before)
                rider.base = max(
                    before, min(rolled, rider.rollup_cap * rider.paid if rider.rollup_cap else rolled)
                )
            if name == "withdrawal" and self.balance is not None and rider.balance_grows:
                self.balance = max(self.balance + (rider.base - before), self.account if rider.step_up else 0)
            if rider.step_up:
                rider.base = max(rider.base, self.account)

    def top_up(self, months):
        rider = self.riders.get("accumulation")
        if rider and months % rider.months == 0:
            self.pay("claims", self.lives * max(self.guaranteed("accumulation") - self.account, 0))
            self.account = rider.base = rider.paid = max(self.account, self.guaranteed("accumulation"))
            if months == rider.end:
                del self.riders["accumulation"]

    def annuity(self):
        rider, now = self.riders.get("income"), self.m + 1
        if not rider or self.alive[now] == 0:
            return 0
        chances = [alive / self.alive[now] for alive in self.alive[now::12] if alive > 0]
        if self.paths.model is None:
            bonds = [(self.discount[now] / self.discount[now - 1]) ** (12 * k) for k in range(len(chances))]
        else:
            rate = self.paths.short_rate[now * self.step, self.scenario]
            bonds = self.paths.model.rates.bond_price(now / 12, list(range(len(chances))), rate)
        if rider.annuity_rate is None:
            income = 1 / sum(chance / (1 + rider.annuity_interest) ** k for k, chance in enumerate(chances))
        else:
            income = at_age(rider.annuity_rate, self.age + now / 12)
        return (
            self.guaranteed("income") * income * sum(p * bond for p, bond in zip(chances, bonds, strict=True))
        )

    def lapse_rate(self, d):
        lapse, dynamic = self.terms.lapse, self.terms.dynamic_lapse
        moneyness = max(map(self.guaranteed, self.riders), default=0) / self.account
        if isinstance(lapse, dict):
            rate = in_year(lapse["rates"][sum(moneyness >= edge for edge in lapse["moneyness"])], d // 12)
            return monthly(rate * (lapse["while_withdrawing"] if d + 1 > 12 * self.deferral + 1e-9 else 1))
        k = 1
        if dynamic is True:
            k = min(1, max(0.5, 1 - 1.25 * (moneyness - 1.1)))
        elif dynamic:
            k = 1 - dynamic["slope"] * (moneyness - dynamic["threshold"])
            k = min(dynamic["cap"], max(dynamic["floor"], k))
        return min(1, k * monthly(in_year(lapse, d // 12)))
