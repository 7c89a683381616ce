"""The tables and figures of Torricelli (2018), "Volatility targeting using delayed diffusions"."""

import argparse
import math
from pathlib import Path

import numpy as np
import pandas as pd

from assets import FundOption, Laguerre, TargetVol, fund_paths
from esg import BlackScholes, ConstantRate, Heston, Svjd, implied_vol, option_prices
from reports import Chart, TableSheet, write_tables
from runs import price_contract

RATE, DRIFT, TARGET = 0.02, 0.05, 0.1
HESTON = Heston(spot=100, v0=0.0426, kappa=0.3765, theta=0.0426, xi=0.1714, rho=-0.8235, drift=DRIFT)
MONTHLY = TargetVol(target=TARGET, window=1 / 12, initial_vol=math.sqrt(HESTON.v0))
WINDOWS = {"Month": MONTHLY, "Week": MONTHLY.replace(window=1 / 50)}
FUNDS = {
    f"{window}, {weights}": fund.replace(oldest_weight=oldest)
    for window, fund in WINDOWS.items()
    for weights, oldest in (("equal", 1), ("fading", 0.5))
}
CALL = FundOption(
    option="call",
    strike=100,
    maturity=1,
    rates=ConstantRate(rate=RATE),
    equity=HESTON,
    fund=MONTHLY,
    method="laguerre",
)
STRIKES, MATURITIES = list(range(80, 121, 5)), [quarters / 4 for quarters in range(2, 13)]
TABLE_1 = {
    "6 months": (0.0756, 0.0723, 0.0592, 0.0587),
    "18 months": (0.0430, 0.0411, 0.0382, 0.0396),
    "3 years": (0.0278, 0.0268, 0.0267, 0.0281),
    "Whole surface": (0.0419, 0.0404, 0.0369, 0.0383),
}
TABLE_2 = {"Month": 4.9269, "Week": 5.0283}
TABLE_3 = {
    "Month": {100: 5.3519, 200: 5.1943, 400: 5.0870, 800: 5.0630},
    "Week": {100: 6.5513, 200: 5.5741, 400: 5.2710, 800: 5.1403},
}
PRICE, PERCENT = "0.0000", "0.00%"


def sheet(name: str, table: pd.DataFrame, note: str, unit: str, *charts: Chart, **units: str) -> TableSheet:
    """A table whose columns after the first are in `unit`, unless `units` names them."""
    return TableSheet(name, table, note, dict.fromkeys(table.columns[1:], unit) | units, charts)


def line_chart(title: str, table: pd.DataFrame, y_title: str, columns: list[str] | None = None) -> Chart:
    return Chart("line", title, table.columns[0], columns or list(table.columns[1:]), y_title=y_title)


def lognormal_call(vol: float) -> float:
    return float(option_prices("call", 100, 1, CALL.rates, BlackScholes(spot=100, vol=vol)))


def heston_vols(years: float) -> np.ndarray:
    """The equity's implied volatility at each of STRIKES."""
    discount = math.exp(-RATE * years)
    calls = option_prices("call", STRIKES, years, CALL.rates, HESTON)
    return implied_vol("call", calls / discount, HESTON.spot / discount, STRIKES, years)


def fund_table(name: str, contract: FundOption) -> pd.DataFrame:
    return price_contract(contract.replace(tables=[name]))[name]


def value_and_error(contract: FundOption) -> list[float]:
    result = price_contract(contract)
    return [result["value"], result["std_error"]]


def laguerre_prices(base: FundOption) -> TableSheet:
    rows = []
    for name, fund in WINDOWS.items():
        result = price_contract(base.replace(fund=fund))
        scaled = value_and_error(base.replace(fund=fund, laguerre={"unit_mass": True}))
        ours = [result[key] for key in ("value", "std_error", "kernel_mass", "non_positive_share")]
        rows.append([name, TABLE_2[name], *ours, *scaled])
    headings = ["Paper", "Ours", "Std error", "Kernel mass", "Steps with V ≤ 0", "At mass 1", "Its std error"]
    note = (
        "Table 2: the one-year call at the money by the Laguerre approximation. At the target volatility "
        f"Black-Scholes gives {lognormal_call(TARGET):.4f}. The paper's standard error is about 0.03."
    )
    table = pd.DataFrame(rows, columns=["Window", *headings])
    return sheet("Laguerre prices", table, note, PRICE, **{"Steps with V ≤ 0": "0.000%"})


def direct_prices(base: FundOption) -> TableSheet:
    rows = []
    for name, fund in WINDOWS.items():
        for steps, paper in TABLE_3[name].items():
            direct = base.replace(fund=fund, method="monte_carlo", steps_per_year=steps)
            spanned = fund.window * steps
            short = lognormal_call(TARGET * math.sqrt(spanned / (math.floor(spanned + 1e-9) - 1)))
            rows.append(
                [
                    name,
                    steps,
                    paper,
                    short,
                    *value_and_error(direct.replace(signal="variance")),
                    *value_and_error(direct),
                ]
            )
    headings = ["Paper", "A step short", "Ours", "Std error", "On squared returns", "Its std error"]
    note = (
        "Table 3: the same call, by direct simulation of the window. The paper's prices are near those "
        "of Black-Scholes with a variance integral a step short. A real fund sees only squared returns."
    )
    table = pd.DataFrame(rows, columns=["Window", "Steps", *headings])
    return sheet("Direct prices", table, note, PRICE, Steps="count")


def insurance_and_returns(base: FundOption) -> list[TableSheet]:
    cost = fund_table("insurance", base).iloc[0]
    papers = {"equity_put": 7.0316, "fund_put": 3.0115, "saving": 0.5717}
    names = ["Put on the equity", "Put on the fund", "Share of the cost saved"]
    rows = [[paper, cost[key], cost[f"{key}_std_error"]] for key, paper in papers.items()]
    costs = pd.DataFrame(rows, pd.Index(names, name="Figure"), ["Paper", "Ours", "Std error"]).reset_index()
    returns = fund_table("returns", base)
    returns.columns = ["Statistic", "Fund", "Fund's std error", "Equity", "Equity's std error"]
    returns["Statistic"] = returns["Statistic"].str.capitalize()
    returns["Paper's fund"] = pd.Series([0.0371, 0.0314])
    returns["Paper's equity"] = pd.Series([0.0515, 0.0295])
    return [
        sheet("Insurance", costs, "Section 6.4: insuring the capital for a year.", PRICE),
        sheet("Returns", returns, "Section 6.4: one year in the real world, at a drift of 5%.", PRICE),
    ]


def surfaces(base: FundOption) -> list[TableSheet]:
    grid = base.replace(strikes=STRIKES, maturities=MATURITIES)
    quoted = {name: fund_table("surface", grid.replace(fund=fund)) for name, fund in FUNDS.items()}
    rows = []
    for j, (name, surface) in enumerate(quoted.items()):
        for (label, papers), years in zip(TABLE_1.items(), ([0.5], [1.5], [3], MATURITIES), strict=True):
            part = surface[surface["maturity"].isin(years)]
            distance, error = (
                (part["implied_vol"] - TARGET).abs().mean(),
                part["implied_vol_std_error"].mean(),
            )
            rows.append([name, label, papers[j], distance / TARGET, error / TARGET])
    errors = pd.DataFrame(rows, columns=["Fund", "Maturity", "Paper", "Ours", "Std error, at most"])
    note = "Table 1: the mean relative distance of implied volatility from the target."
    heston = np.transpose([heston_vols(years) for years in MATURITIES])
    sheets = [
        sheet("Distance from target", errors, note, PERCENT),
        smiles("Equity", 9, heston, "By transform."),
    ]
    for (name, surface), figure in zip(quoted.items(), (10, 12, 11, 13), strict=True):
        vols = surface.pivot(index="strike", columns="maturity", values="implied_vol").to_numpy()
        error = surface["implied_vol_std_error"]
        sheets.append(
            smiles(name, figure, vols, f"Standard errors run from {error.min():.3%} to {error.max():.3%}.")
        )
    return sheets


def smiles(name: str, figure: int, vols: np.ndarray, note: str) -> TableSheet:
    table = pd.DataFrame(
        vols, pd.Index(STRIKES, name="Strike"), [f"{t:g} y" for t in MATURITIES]
    ).reset_index()
    chart = line_chart(
        f"Figure {figure}: implied volatility", table, "Volatility", ["0.5 y", "1 y", "2 y", "3 y"]
    )
    return sheet(name, table, f"Implied volatility by strike and maturity. {note}", PERCENT, chart)


def vegas(base: FundOption) -> list[TableSheet]:
    years = [0.25, *MATURITIES]
    forwards = [100 * math.exp(RATE * t) for t in years]
    by_time = fund_table("vega", base.replace(strikes=forwards, maturities=years))[:: len(years) + 1]
    by_strike = fund_table("vega", base.replace(strikes=list(range(60, 151, 5))))
    sheets = []
    for figure, axis, vega in ((14, "maturity", by_time), (15, "strike", by_strike)):
        table = vega[[axis, *vega.columns[2:]]].copy()
        table.columns = [axis.capitalize(), "Fund", "Fund's std error", "Equity", "Equity's std error"]
        chart = line_chart(f"Figure {figure}: vega by {axis}", table, "Change per point", ["Fund", "Equity"])
        where = "struck at the forward" if axis == "maturity" else "of one year"
        sheets.append(sheet(f"Vega by {axis}", table, f"A call {where}, per point of √v0.", PRICE, chart))
    return sheets


def projections() -> list[TableSheet]:
    sheets = []
    for figure, key, values in ((1, "p", range(5, 126, 5)), (2, "n", range(2, 51, 2))):
        errors = {
            name: [Laguerre(**{key: value}).projection_error(fund) for value in values]
            for name, fund in FUNDS.items()
        }
        table = pd.DataFrame({key: values} | errors)
        chart = line_chart(f"Figure {figure}: error of the weighting by {key}", table, "Relative L² error")
        note = f"The error of the window's Laguerre projection, at {'n = 15' if key == 'p' else 'p = 20'}."
        sheets.append(sheet(f"Projection by {key}", table, note, PERCENT, chart))
    return sheets


def two_paths() -> list[TableSheet]:
    contract = CALL.replace(maturity=3, steps_per_year=167, count=20)
    simulated = {
        name: fund_paths(contract.replace(fund=fund), "real_world").transpose()
        for name, fund in WINDOWS.items()
    }
    market = simulated["Month"]  # Both funds are simulated on the same equity paths.
    times, equity, variance = market.time.values, market.equity.values, market.variance.values[:-1]
    dt = np.diff(times)[:, None]
    shocks = (np.diff(np.log(equity), axis=0) - (DRIFT - variance / 2) * dt) / np.sqrt(variance)
    steps = (DRIFT - TARGET**2 / 2) * dt + TARGET * shocks
    series = {"Equity price": equity[:-1], "Lognormal price": 100 * np.exp(np.cumsum(steps, axis=0) - steps)}
    series["Equity volatility"] = np.sqrt(variance)
    for name, paths in simulated.items():
        prices, weight = paths.unit_price.values, paths.target_weight.values[:-1]
        series |= {f"{name} price": 100 * prices[:-1], f"{name} volatility": weight * np.sqrt(variance)}
        series[f"{name} exposure"] = weight
    sheets = []
    mean = variance.mean(axis=0)
    for name, figure, s in (("Rough", 3, mean.argmax()), ("Calm", 6, mean.argmin())):
        table = pd.DataFrame({"Year": times[:-1]} | {key: values[:, s] for key, values in series.items()})
        charts = [
            line_chart(
                f"Figure {figure + i}: {what}", table, what.capitalize(), [c for c in series if what in c]
            )
            for i, what in enumerate(("volatility", "price", "exposure"))
        ]
        note = f"The {name.lower()}est of 20 real-world paths. The lognormal asset has the target volatility."
        prices = {key: "0.00" for key in series if "price" in key}
        sheets.append(sheet(f"{name} path", table, note, PERCENT, *charts, Year="0.000", **prices))
    return sheets


def practical_funds(base: FundOption) -> TableSheet:
    put = base.replace(option="put", method="monte_carlo", steps_per_year=252)
    jumps = Svjd(**HESTON.model_dump(exclude={"model"}), jump_intensity=0.45, jump_mean=-0.1, jump_vol=0.1)
    changes = {
        "Two days' lag": {"lag": 2 / 252},
        "Monthly rebalancing": {"rebalances_per_year": 12},
        "Costs of 20 bp": {"transaction_cost": 0.002},
        "Costs of 20 bp, band of 10%": {"transaction_cost": 0.002, "band": 0.1},
    }
    cases = {
        "Daily, on the model's variance": put.replace(signal="variance"),
        "Daily, on squared returns": put,
        **{name: put.replace(fund=MONTHLY.replace(**change)) for name, change in changes.items()},
        "Jumps of −10% ± 10%, 0.45 a year": put.replace(equity=jumps),
    }
    rows = [[name, *value_and_error(contract)] for name, contract in cases.items()]
    table = pd.DataFrame(rows, columns=["Fund", "Put", "Std error"])
    note = "The one-year put at the money on a month's window. Each case from the third changes the second."
    return sheet("Beyond the paper", table, note, PRICE, Chart("bar", "Cost of the put", "Fund", ["Put"]))


def main(out: Path, quick: bool = False) -> Path:
    base = CALL.replace(count=500 if quick else 200_000)
    sheets = [laguerre_prices(base), direct_prices(base), *insurance_and_returns(base), *surfaces(base)]
    sheets += [*vegas(base), *projections(), *two_paths(), practical_funds(base)]
    out.mkdir(parents=True, exist_ok=True)
    write_tables(out / "torricelli.xlsx", "Target volatility", sheets)
    return out / "torricelli.xlsx"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--out", type=Path, default=Path("out"), help="the folder for torricelli.xlsx")
    parser.add_argument("--quick", action="store_true", help="500 paths in place of 200,000")
    print(main(**vars(parser.parse_args())))
