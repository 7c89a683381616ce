"""The study of unit-linked policies by Baños, Lagunas-Merino and Ortiz-Latorre (2020), as a workbook.

python examples/banos.py -o out [--quick]
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from esg import BlackScholes, ConstantRate, Heston, MonteCarlo, Vasicek, option_prices
from liabilities import (
    GompertzMakeham,
    MarkovPolicy,
    Mortality,
    Payment,
    Transition,
    UnitLinked,
    fit_gompertz_makeham,
    reserves,
)
from reports import Chart, TableSheet, write_tables
from runs import price_contract

SPOT = 100
RATES = Vasicek(initial=0.01, mean=0.01, speed=0.3, vol=0.02)
EQUITY = Heston(spot=SPOT, v0=0.04, kappa=0.001, theta=0.01, xi=0.01, rho=0)
MARKETS = {
    "Vasicek-Heston": {"rates": RATES, "equity": EQUITY},
    "Black-Scholes 20%": {"rates": ConstantRate(rate=0.01), "equity": BlackScholes(spot=SPOT, vol=0.2)},
    "Black-Scholes 4%": {"rates": ConstantRate(rate=0.01), "equity": BlackScholes(spot=SPOT, vol=0.04)},
}
# Deaths per 100,000 in 2018 from Statistics Norway, as in the paper's Table 1 without its end rows.
NORWAY_AGES = range(9, 90, 5)
NORWAY_DEATHS = {
    "Men": (7, 10, 26, 33, 63, 72, 93, 109, 156, 258, 454, 737, 1206, 1990, 3602, 6626, 12469),
    "Women": (2, 3, 13, 6, 24, 27, 43, 68, 111, 177, 310, 495, 824, 1331, 2447, 4628, 9053),
}
BOTH_SEXES = fit_gompertz_makeham(NORWAY_AGES, np.add(*NORWAY_DEATHS.values()) / 2e5)
POLICY = UnitLinked(age=40, term=20, guarantee=SPOT, mortality=BOTH_SEXES, rates=RATES, equity=EQUITY)
CENTS = "#,##0.00"


def money_sheet(name: str, table: pd.DataFrame, note: str, charts: list[Chart]) -> TableSheet:
    units = {heading: CENTS if table[heading].dtype == float else "0" for heading in table}
    return TableSheet(name, table, note, units, charts)


def guaranteed_price(guarantee: np.ndarray | float, term: int, market: str = "Vasicek-Heston") -> np.ndarray:
    """The price of max(S, guarantee) at `term`, with no mortality."""
    return SPOT + option_prices("put", guarantee, term, **MARKETS[market])


def comparison(terms: list[int]) -> TableSheet:
    guarantees = np.arange(0, 201, 20)
    table = pd.concat(
        pd.DataFrame(
            {"Term": term, "Guarantee": guarantees}
            | {m: guaranteed_price(guarantees, term, m) for m in MARKETS}
        )
        for term in terms
    )
    note = (
        "The price of max(S, guarantee) without mortality, for a fund at 100 (the paper's figure 1). The "
        "paper sets Black-Scholes at 4% volatility against Heston at 20%. At 20% for both, the gap that is "
        "left is mostly due to the random interest rate."
    )
    return money_sheet("Models", table, note, charts_by_term(table, "Guarantee", list(MARKETS), "Price"))


def charts_by_term(table: pd.DataFrame, x: str, y: list[str], y_title: str) -> list[Chart]:
    spans = table.groupby("Term").indices.items()
    return [
        Chart("line", f"{term} years", x, y, x, y_title, rows=range(rows[0], rows[-1] + 1))
        for term, rows in spans
    ]


def surfaces(terms: list[int], ages: range) -> TableSheet:
    guarantees = {f"Guarantee {guarantee}": guarantee for guarantee in range(0, 201, 50)}

    def row(term: int, age: int) -> dict[str, float]:
        policies = {name: POLICY.replace(term=term, age=age, guarantee=g) for name, g in guarantees.items()}
        return {"Term": term, "Age": age} | {name: price_contract(p)["value"] for name, p in policies.items()}

    table = pd.DataFrame(row(term, age) for term in terms for age in ages)
    note = (
        "The single premium of a pure endowment of max(S, guarantee) under Vasicek-Heston (the paper's "
        "figure 3). Mortality is the mean of men's and women's, where the paper takes their sum."
    )
    charts = charts_by_term(table, "Age", list(guarantees), "Single premium")
    return money_sheet("Surfaces", table, note, charts)


def premiums(name: str, death_benefit: float | None, terms: list[int], ages: range) -> TableSheet:
    def row(term: int, age: int) -> dict[str, float]:
        policy = POLICY.replace(term=term, age=age, death_benefit=death_benefit)
        prices = {model: price_contract(policy.replace(**market)) for model, market in MARKETS.items()}
        yearly = {f"{model}, yearly": price["annual_premium"] for model, price in prices.items()}
        return (
            {"Term": term, "Age": age} | {model: price["value"] for model, price in prices.items()} | yearly
        )

    table = pd.DataFrame(row(term, age) for term in terms for age in ages)
    paid = (
        "on survival (the paper's figure 6)" if death_benefit is None else "on survival or death (figure 7)"
    )
    note = f"Single premiums, and level premiums paid yearly in advance, for max(S, 100) {paid}."
    return money_sheet(name, table, note, charts_by_term(table, "Age", list(MARKETS), "Single premium"))


def discounted_payoffs(terms: list[int], count: int) -> np.ndarray:
    """The discounted max(S, 100) by term and path. Paths are simulated in batches, to save memory."""
    settings = MonteCarlo(count=count, steps_per_year=4, seed=1)
    times = settings.grid(terms)
    steps = np.searchsorted(times, terms)
    scenarios = settings.source(RATES, EQUITY, times)
    batches = (scenarios.paths(range(first, min(first + 4096, count))) for first in range(0, count, 4096))
    return np.hstack([paths.discount[steps] * np.maximum(paths.equity[0, steps], SPOT) for paths in batches])


def distributions(terms: list[int], count: int) -> list[TableSheet]:
    samples = discounted_payoffs(terms, count)
    names = [f"{term} years" for term in terms]
    moments = {
        "Term": terms,
        "By transform": [float(guaranteed_price(SPOT, term)) for term in terms],
        "Simulated": samples.mean(axis=1),
        "Std error": stats.sem(samples, axis=1),
        "Std deviation": samples.std(axis=1),
    }
    moments |= {f"{p}th percentile": np.percentile(samples, p, axis=1) for p in (5, 50, 95, 99)}
    what = f"The discounted max(S, 100) on {count:,} Vasicek-Heston paths, without mortality"

    edges = np.arange(0, 401, 20)
    shares = [np.histogram(row, [*edges, np.inf])[0] / count for row in samples]
    histogram = pd.DataFrame({"From": edges} | dict(zip(names, shares, strict=True)))
    scores = np.linspace(-3, 3, 25)
    quantiles = np.quantile(samples, stats.norm.cdf(scores), axis=1).T
    normal_plot = pd.DataFrame({"Normal quantile": scores} | dict(zip(names, quantiles, strict=True)))
    chart = Chart("scatter", "Normal plot", "Normal quantile", names, "Normal quantile", "Discounted payoff")
    return [
        money_sheet("Simulation", pd.DataFrame(moments), f"{what}. Its mean is the price.", []),
        TableSheet(
            "Distributions",
            histogram,
            f"{what} (the paper's figure 4). The last bin holds everything from 400 up.",
            {"From": "0"} | dict.fromkeys(names, "share"),
            [Chart("column", name, "From", [name], "Discounted payoff", "Share of paths") for name in names],
        ),
        money_sheet(
            "Quantiles",
            normal_plot,
            f"{what}, against the standard normal (the paper's figure 5). A normal law would give a line.",
            [chart],
        ),
    ]


def disability(years: range) -> TableSheet:
    sickness = GompertzMakeham(a=4e-4, b=3.5e-6, c=0.138)
    benefits = [Payment(state="disabled", amount=10)]
    for state in ("active", "disabled"):
        benefits.append(Payment(state=state, to="dead", units=1, amount=SPOT))
        benefits.append(Payment(state=state, at=(20,), units=1, amount=SPOT))
    transitions = [
        Transition(state="active", to="disabled", force=sickness),
        Transition(state="disabled", to="active", force=0.1),
        Transition(state="active", to="dead", force=BOTH_SEXES),
        Transition(state="disabled", to="dead", force=BOTH_SEXES.replace(a=BOTH_SEXES.a + 0.02)),
    ]
    policy = MarkovPolicy(age=45, term=20, transitions=transitions, payments=benefits)
    annuity = policy.replace(payments=[Payment(state="active", amount=1)])
    cost, income = (reserves(each, RATES, EQUITY).reserve["active"] for each in (policy, annuity))
    policy = policy.replace(payments=[*benefits, Payment(state="active", amount=-cost / income)])

    def row(year: int) -> dict[str, float]:
        at = {spot: reserves(policy, RATES, EQUITY, time=year, spot=spot).reserve for spot in (50, 100, 150)}
        return {"Year": year} | {
            f"{s.title()}, fund {spot}": at[spot][s] for s in policy.states[:2] for spot in at
        }

    table = pd.DataFrame(map(row, years))
    note = (
        "Reserves by the paper's equation 6 on an illustrative basis. A life of 45 gets max(S, 100) on "
        f"death or after 20 years, and 10 a year while disabled, and pays {cost / income:.2f} a year while "
        "active. The short rate and the variance are at their means."
    )
    columns_by_state = {"Active": list(table)[1:4], "Disabled": list(table)[4:]}
    charts = [
        Chart("line", state, "Year", columns, "Year", "Reserve")
        for state, columns in columns_by_state.items()
    ]
    return money_sheet("Reserves", table, note, charts)


def mortality() -> TableSheet:
    table = pd.DataFrame({"Age": NORWAY_AGES})
    built_in = Mortality()  # The default mortality is the fit to these deaths.
    for name, basis in (("Men", built_in.male), ("Women", built_in.female)):
        table[name] = NORWAY_DEATHS[name]
        table[f"{name}, fitted"] = 1e5 * basis.rates.force(NORWAY_AGES)
    table["Both, fitted"] = 1e5 * BOTH_SEXES.force(NORWAY_AGES)
    table["The paper's total"] = table["Men"] + table["Women"]
    note = "Deaths per 100,000 in Norway in 2018, and the Gompertz-Makeham fits (the paper's figure 2)."
    chart = Chart("line", "Mortality", "Age", list(table)[1:], "Age", "Deaths per 100,000")
    return TableSheet("Mortality", table, note, dict.fromkeys(table, "#,##0"), [chart])


def main(out: Path, quick: bool = False) -> Path:
    terms, ages = ([10, 20], range(30, 71, 40)) if quick else ([10, 20, 30, 40], range(20, 81, 5))
    sheets = [
        comparison(terms),
        surfaces(terms, ages),
        premiums("Pure endowment", None, terms, ages),
        premiums("With death benefit", SPOT, terms, ages),
        *distributions(terms, 2_000 if quick else 200_000),
        disability(range(0, 21, 20 if quick else 2)),
        mortality(),
    ]
    out.mkdir(parents=True, exist_ok=True)
    write_tables(out / "banos.xlsx", "Unit-linked policies", sheets)
    return out / "banos.xlsx"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--out", type=Path, default=Path("out"), help="the folder for banos.xlsx")
    parser.add_argument("--quick", action="store_true", help="coarse grids and few paths")
    print(main(**vars(parser.parse_args())))
