"""The GMWB month in NumPy, tuned to that one product."""

import numpy as np

from assets.funds.prices import monthly_growth
from benchmarks.gmwb import FUND, GMWB, Sums, monthly
from esg.paths import Paths
from liabilities.inforce.book import Book
from liabilities.outputs.totals import SUMS


def with_numpy(book: Book, paths: Paths) -> Sums:
    """Project on arrays of (policy, scenario), with only this product's steps, dropping policies that end."""
    growth, discount = monthly_growth(FUND, paths, book.months), paths.discount
    deaths, lapse = monthly(book.tables.death_rates[..., 0]), monthly(GMWB.lapse)
    order = np.argsort(-book.cohorts["months"])
    policies, count = book.cohorts[order], len(paths.scenarios)
    account = np.repeat(policies["account"][:, None], count, axis=1)
    base, lives = account.copy(), np.ones_like(account)
    sums = dict(zip(SUMS, np.zeros((len(SUMS), (book.months + 11) // 12, count)), strict=True))
    present_values = np.zeros((4, *account.shape))
    for m in range(book.months):
        n, year = np.count_nonzero(policies["months"] > m), m // 12
        account, base, lives, done = account[:n], base[:n], lives[:n], policies["duration"][:n, None] + m + 1
        policy_year, deferred = np.minimum((done - 1) // 12, len(lapse) - 1), done <= 12 * GMWB.deferral_years

        invested, worth = (lives * account).sum(axis=0), growth[m] * discount[m + 1]
        sums["pv_investment_gain"][year] += invested * (worth - discount[m])
        sums["pv_fund_fees"][year] += invested * worth * np.expm1(FUND.fee / 12)
        account = account * growth[m]
        charge = account * (GMWB.me_fee / 12)
        account = account - charge
        fee = np.minimum(account, base * (GMWB.guarantee_fee / 12))
        account = account - fee
        charges, fees = lives * charge, lives * fee
        dying = lives * deaths[policies["sex"][:n, :1], (policies["age"][:n, :1] + m) // 12]
        benefits, lives = dying * account, lives - dying
        amount = base * np.where(deferred, 0, GMWB.withdrawal_rate / 12)
        benefits += lives * amount
        claims = lives * np.maximum(amount - account, 0)
        account = np.maximum(account - amount, 0)
        due = done[:, 0] % 12 == 0
        base[due] = np.maximum(base[due] * np.where(deferred[due], 1 + GMWB.rollup, 1), account[due])
        with np.errstate(divide="ignore"):
            multiplier = np.clip(1 - 1.25 * (base / account - 1.1), 0.5, 1)
        lapsing = np.where(account > 0, lives * multiplier * lapse[policy_year], 0)
        surrendered = lapsing * account
        penalty = surrendered * np.array(GMWB.surrender_charge)[policy_year]
        benefits += surrendered - penalty
        charges += penalty
        lives = lives - lapsing

        for i, flow in enumerate((claims, fees, charges, benefits)):
            total = flow.sum(axis=0)
            sums[SUMS[i]][year] += total
            sums[f"pv_{SUMS[i]}"][year] += total * discount[m + 1]
            present_values[i, :n] += flow * discount[m + 1]
        if m % 12 == 11:
            for name, each in (("lives", 1), ("account_value", account), ("benefit_base", base)):
                sums[name][year] = (lives * each).sum(axis=0)
    return np.array(list(sums.values())), present_values.sum(axis=2).T[np.argsort(order)]
