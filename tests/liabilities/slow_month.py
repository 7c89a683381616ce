"""The month as the manual words it for products and riders: one policy, one path, plain floats.

It shares nothing with the engine but the products' data, the funds' unit prices and the death rates.
"""

import math
from collections import defaultdict
from statistics import NormalDist
from types import SimpleNamespace

from assets.funds.prices import unit_prices

RIDERS = ("withdrawal", "death", "accumulation", "maturity", "income")
NO_DECREMENTS = {
    "mortality": False,
    "lapse": 0,
    "dynamic_lapse": False,
    "surrender_charge": 0,
    "excess_withdrawal": 0,
    "free_withdrawal": 0,
}


def slow_projection(row, product, funds, mortality, projection, paths, scenario):
    """{name: {month: value}} for a row of a policy table, given as a dict without its blank cells."""
    out = defaultdict(lambda: defaultdict(float))
    withdrawal = terms_of(row, product).riders.get("withdrawal")
    planned = withdrawal.deferral_years if withdrawal else math.inf
    today, eligible = row.get("duration_months", 0) / 12, 0
    if withdrawal and withdrawal.eligible_age:
        younger = min(row["age"], row.get("joint_age", math.inf) if product.mortality else math.inf)
        eligible = round(12 * (today + withdrawal.eligible_age - younger)) / 12
    if not isinstance(planned, dict):
        starts = [(max(planned, eligible), 1)]
    else:
        starts = [(math.inf if key == "never" else max(int(key), eligible), planned[key]) for key in planned]
        starts = [(year, share) for year, share in starts if year >= today]
    if withdrawal and row.get("account_value") == 0:
        starts = [(today if isinstance(planned, dict) else min(max(planned, eligible), today), 1)]
    mortality = mortality if isinstance(product.mortality, bool) else product.mortality
    kind = IndexedPolicy if product.kind == "indexed_annuity" else Policy
    for deferral, share in starts:
        policy = kind(row, terms_of(row, product), deferral, funds, mortality, projection, paths, scenario)
        policy.lives *= share / sum(share for _, share in starts)
        policy.run(out)
    return out


def terms_of(row, product):
    data = product.model_dump()
    own = {name: row.get(name, value) for name, value in data.items()}
    if product.kind.endswith("_annuity"):
        riders = {
            rider: {
                term: row.get(f"{rider}_{term}", row.get(term, value)) for term, value in data[rider].items()
            }
            for rider in RIDERS
            if data.get(rider)
        }
    elif product.kind == "gmwb":
        riders = {"withdrawal": own}
    else:
        riders = {
            rider: own | {"guarantee": own.get(f"{rider}_guarantee", 0)} for rider in ("death", "maturity")
        }
        riders["death"] |= {"fee": 0, "earnings_share": 0, "earnings_cap": None, "ends_when_empty": False}
    riders = {name: SimpleNamespace(**terms) for name, terms in riders.items()}
    for name, rider in riders.items():
        rider.base = row.get("benefit_base", opening_account(row))
        if product.kind.endswith("_annuity"):
            rider.base = row.get(f"{name}_base", rider.base)
        rider.paid = row.get("premiums_paid", rider.base)
        rider.ratchet, rider.rolled = rider.base, row.get("rollup_base", rider.base)
        if rider.greater_of:
            rider.base = max(rider.ratchet, rider.rolled)
    return SimpleNamespace(**(NO_DECREMENTS | own), riders=riders)


def change(rider, how):
    for name in ("base", "paid", "ratchet", "rolled"):
        setattr(rider, name, how(getattr(rider, name)))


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
        due = terms.guarantee_fee * fee_base + sum(
            one.fee * self.base(name) for name, one in self.riders.items()
        )
        fee = 0 if (d + 1) % (12 // terms.fees_per_year) else min(self.account, due / terms.fees_per_year)
        self.account -= fee
        self.pay("charges", self.lives * charge)
        self.pay("fees", self.lives * fee)
        self.pay("expenses", self.lives * terms.expense / 12 * (1 + terms.expense_inflation) ** (m // 12))
        self.leave(1 - self.alive[m + 1] / self.alive[m], self.death_benefit())
        self.withdrawal(d + 1)
        free = terms.free_withdrawal
        if (d + 1) % 12 == 0 and d + 1 != self.term:
            self.excess(surrender_charge)
            free = max(free - terms.excess_withdrawal, 0)
        self.grow_bases(d + 1)
        if "death" in self.riders and self.riders["death"].ends_when_empty and self.account == 0:
            change(self.riders["death"], lambda _: 0)
        self.top_up(d + 1)
        income = self.riders.get("income")
        if d + 1 == self.term:
            self.leave(1, max(self.guaranteed("maturity"), self.balance or 0, self.annuity()))
        elif income and (d + 1) % 12 == 0 and (d + 1) / 12 >= income.waiting_years:
            self.leave(income.exercise_rate * (self.annuity() > self.account), self.annuity())
        if self.account > 0:
            leaving = self.lives * self.lapse_rate(d)
            self.surrender(leaving * self.account, surrender_charge, leaving * self.account * free)
            self.lives -= leaving

    def pay(self, flow, amount):
        self.out[flow][self.m] += amount
        self.out[f"pv_{flow}"][self.m] += amount * self.discount[self.m + (flow != "premiums")]

    def leave(self, share, guaranteed):
        leaving, paid = self.lives * share, max(self.account, guaranteed)
        self.pay("benefits", leaving * paid)
        self.pay("claims", leaving * (paid - self.account))
        self.lives -= leaving

    def surrender(self, amount, rate, free):
        charge = max(amount - free, 0) * rate
        self.pay("benefits", amount - charge)
        self.pay("charges", charge)

    def death_benefit(self):
        rider = self.riders.get("death")
        if not rider or (rider.ends_when_empty and self.account == 0):
            return 0
        most = math.inf if rider.earnings_cap is None else rider.earnings_cap * rider.paid
        earnings = min(max(self.account - rider.paid, 0), most)
        return max(self.account, self.guaranteed("death")) + rider.earnings_share * earnings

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
            change(rider, lambda old: old + amount)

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
        is_lower = self.account == 0 and rider.withdrawal_rate_when_empty is not None
        rates = rider.withdrawal_rate_when_empty if is_lower else rider.withdrawal_rate
        rate = at_age(rates, self.age - self.duration / 12 + self.deferral)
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
                change(other, lambda old: max(old - amount, 0))
            else:
                change(other, lambda old: old * (self.account / before if before else 0))

    def excess(self, surrender_charge):
        share = self.terms.excess_withdrawal if self.account > 0 else 0
        held = self.lives * self.account
        self.surrender(held * share, surrender_charge, held * self.terms.free_withdrawal)
        self.account *= 1 - share
        for rider in self.riders.values():
            change(rider, lambda old: old * (1 - share))
        if self.balance is not None:
            self.balance *= 1 - share

    def grow_bases(self, months):
        for name, rider in self.riders.items():
            if (
                rider.until_age is not None
                and self.row["age"] + (self.m + 1) / 12 + 1e-11 >= rider.until_age + 1
            ):
                continue
            limit, before = rider.rollup_years, rider.base
            if limit is None:
                limit = self.deferral if name == "withdrawal" else math.inf
            if name == "withdrawal" and rider.rollup_until_withdrawal:
                limit = min(limit, self.deferral)
            if not rider.greater_of:
                rider.rolled = rider.ratchet = rider.base
            if months % 12 == 0 and months / 12 <= limit:
                credit = rider.rollup * (rider.paid if rider.rollup_kind == "simple" else rider.rolled)
                most = rider.rollup_cap * rider.paid if rider.rollup_cap else math.inf
                rider.rolled = max(rider.rolled, min(rider.rolled + credit, most))
            rolled_up = max(rider.rolled, rider.ratchet) - before
            steps_up = rider.step_up and months % (12 // rider.step_ups_per_year) == 0
            if name == "withdrawal" and self.balance is not None and rider.balance_grows:
                self.balance = max(self.balance + rolled_up, self.account if steps_up else 0)
            if steps_up:
                rider.ratchet = max(rider.ratchet, self.account)
            rider.base = max(rider.rolled, rider.ratchet)

    def top_up(self, months):
        rider = self.riders.get("accumulation")
        if rider and months % rider.months == 0:
            self.pay("claims", self.lives * max(self.guaranteed("accumulation") - self.account, 0))
            self.account = max(self.account, self.guaranteed("accumulation"))
            change(rider, lambda _: self.account)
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


class IndexedPolicy(Policy):
    """`account` is the interim value within a month, and the crediting base between months."""

    def month(self, m):
        self.ratio = 1
        super().month(m)
        if m + 1 < round(12 * (self.projection.horizon_years or 1000)):
            self.mark(1 / self.ratio)

    def mark(self, factor):
        self.pay("claims", self.lives * self.account * (factor - 1))
        self.account *= factor

    def zero_rate(self, month, years):
        rate = self.paths.short_rate[month * self.step, self.scenario]
        return -math.log(self.paths.model.rates.bond_price(month / 12, years, rate)) / years

    def growth(self):
        m, terms, row = self.m, self.terms, self.row if self.m == 0 else {}
        whole, length = terms.segment_years, round(12 * terms.segment_years)
        gone = (self.duration + m) % length
        if m == 0 or gone == 0:
            self.index, self.cap = 1 + row.get("index_return", 0), row.get("segment_cap", terms.cap)
            self.opening_rate = row.get("segment_rate", self.zero_rate(m, whole))
            self.cost = row.get("option_cost", sum(self.options(1, whole, self.opening_rate)))
        self.pay("fees", self.lives * self.account * (self.discount[m] / self.discount[m + 1] - 1))
        before, after = self.prices[self.row["fund"]][m : m + 2]
        self.index *= (after / before if before else 0) * math.exp(-terms.dividend_yield / 12)
        if left := (length - gone - 1) / 12:
            rate = self.zero_rate(m + 1, left)
            options = self.options(self.index, left, rate)
            bond = (1 - self.cost * left / whole) * math.exp((self.opening_rate - rate) * left)
            self.ratio = bond + sum(options) - terms.trading_cost * sum(map(abs, options))
            self.mark(self.ratio)
        elif (gain := self.index - 1) >= 0:
            self.mark(1 + min(terms.participation * gain, math.inf if self.cap is None else self.cap))
        else:
            self.mark(1 + (min(0, gain + terms.buffer) if terms.floor is None else max(gain, -terms.floor)))

    def options(self, index, years, rate):
        terms, normal = self.terms, NormalDist().cdf
        forward, spread = (
            index * math.exp((rate - terms.dividend_yield) * years),
            terms.implied_vol * years**0.5,
        )

        def call(strike):
            d = math.log(forward / strike) / spread + spread / 2
            return math.exp(-rate * years) * (forward * normal(d) - strike * normal(d - spread))

        def put(strike):
            return call(strike) - math.exp(-rate * years) * (forward - strike)

        legs = [terms.participation * call(1)]
        if self.cap is not None:
            legs.append(-terms.participation * call(1 + self.cap / terms.participation))
        if terms.floor is None:
            return [*legs, -put(1 - terms.buffer)]
        return [*legs, -put(1), put(1 - terms.floor)] if terms.floor else legs
