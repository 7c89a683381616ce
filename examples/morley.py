"""The tables and figures of Morley (2011), "Pricing CPPI capital guarantees", beside our values."""

import argparse
import functools
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from assets import CppiGuarantee
from esg import ConstantRate, Merton
from reports import Chart, TableSheet, write_tables
from runs import price_contract

BASE = CppiGuarantee(
    wealth=160.170249,
    floor=150,
    floor_rate=0.05,
    multiplier=5,
    maturity=1,
    periods=251,
    rates=ConstantRate(rate=0.05),
    equity=Merton(vol=0.2, jump_intensity=0.61, jump_mean=-0.7, jump_vol=0.85),
)
FLOOR_TODAY = 150 * float(np.exp(-0.05))

# The thesis's values on its finest grids. Liabilities are positive here.
TABLE_5_3 = {1.0: 1.451041, 17.5: 25.393223, 125.0: 181.380348}
TABLE_5_5 = {64: 2.433147, 128: 2.445070, 256: 2.451179, 512: 2.454272, 1024: 2.455828, 2048: 2.456608}
NO_BORROWING = {
    0.05: {146.881014: 5.018032, 160.170249: 15.149570, 176.956650: 20.515054},
    0.0: {154.411765: 6.900564, 168.382353: 15.805542, 186.029412: 20.241716},
    0.1: {139.717542: 5.045787, 152.358653: 14.243076, 168.326373: 20.580853},
}
TABLE_5_12 = {64: 15.138107, 128: 15.146535, 256: 15.149526, 512: 15.150945, 1024: 15.151626}
TABLE_5_13 = dict(
    enumerate(
        [
            *(138.735085, 150.035858, 157.950327, 162.651847, 165.168946, 166.460890),
            *(167.114468, 167.443138, 167.607938, 167.690461, 167.731750, 167.752402),
        ],
        start=12,
    )
)


@functools.cache
def price(**changes: Any) -> dict[str, Any]:
    return price_contract(BASE.replace(**changes))


def sheet(name: str, note: str, rows: Any, *charts: Chart) -> TableSheet:
    table = pd.DataFrame(rows)
    formats = dict.fromkeys(table, "0.000000") | dict.fromkeys(["Periods", "Refinement", "Power of 2"], "0")
    formats |= {"Relative difference": "0.0E+00", "Floor rate": "share", "Ratio": "0.00", "Cushion": "0.0"}
    if charts:
        formats |= {heading: "0.00" for heading in charts[0].y if len(charts[0].y) > 2}
    return TableSheet(name, table, note, formats, charts)


def allocation() -> TableSheet:
    wealth = np.arange(100, 601, 50)
    unlimited = 2.5 * np.maximum(wealth - 150, 0)
    rows = {"Wealth": wealth}
    for name, equity in (("unlimited", unlimited), ("limited", np.minimum(unlimited, wealth + 250))):
        rows |= {f"Equity, {name}": equity, f"Cash, {name}": wealth - equity}
    note = "Figures 2.1 and 2.2: the holdings for a floor of 150, a multiplier of 2.5 and a limit of 250."
    chart = Chart("line", "Holdings after rebalancing", "Wealth", list(rows)[1:], "Wealth", "Amount")
    return TableSheet("Allocation", pd.DataFrame(rows), note, dict.fromkeys(rows, "0"), [chart])


def unlimited(cushions: list[float]) -> TableSheet:
    rows = []
    for cushion in cushions:
        ours, exact = (
            price(wealth=FLOOR_TODAY + cushion, method=method) for method in ("pide", "closed_form")
        )
        rows.append(
            {
                "Cushion": cushion,
                "Thesis": TABLE_5_3[cushion],
                "PIDE": ours["value"],
                "Closed form": exact["value"],
                "Relative difference": ours["value"] / exact["value"] - 1,
                "Upside": ours["upside"],
            }
        )
    return sheet("Unlimited borrowing", "Tables 5.2 to 5.4: the liability under daily rebalancing.", rows)


def no_borrowing(cases: list[tuple[float, float]], count: int) -> TableSheet:
    rows = []
    for rate, wealth in cases:
        terms = {"floor_rate": rate, "wealth": wealth, "borrowing_limit": 0}
        ours, simulated = price(**terms), price(**terms, method="monte_carlo", count=count)
        rows.append(
            {
                "Floor rate": rate,
                "Wealth": wealth,
                "Thesis": NO_BORROWING[rate][wealth],
                "PIDE": ours["value"],
                "Relative difference": ours["value"] / NO_BORROWING[rate][wealth] - 1,
                "Monte Carlo": simulated["value"],
                "Std error": simulated["std_error"],
                "Upside": ours["upside"],
                "Gap probability": ours["gap_probability"],
                "Delta": ours["delta"],
            }
        )
    return sheet("No borrowing", "Tables 5.8 to 5.10, 5.14 and 5.15: the liability.", rows)


def convergence(tolerance: float | None) -> TableSheet:
    table = price(floor_rate=0.05, wealth=BASE.wealth, borrowing_limit=0, tolerance=tolerance)["convergence"]
    note = "Table 5.9 on our grids. Each refinement halves every spacing, so a ratio of 4 means second order."
    return sheet("Convergence", note, table.rename(columns=str.capitalize))


def frequency(counts: list[int]) -> TableSheet:
    def upside(periods: int | str, method: str) -> float:
        return price(wealth=FLOOR_TODAY + 1, periods=periods, method=method)["upside"]

    rows = [
        {
            "Periods": periods,
            "Thesis": TABLE_5_5[periods],
            "Closed form": upside(periods, "closed_form"),
            "PIDE": upside(periods, "pide"),
            "Continuous": upside("continuous", "closed_form"),
            "Thesis, no borrowing": TABLE_5_12.get(periods),
            "PIDE, no borrowing": price(periods=periods, borrowing_limit=0)["value"],
        }
        for periods in counts
    ]
    note = (
        "Tables 5.5 to 5.7: the upside per unit of cushion. The thesis's theoretical values are those of one "
        "more period than it states. Tables 5.11 and 5.12: the liability without borrowing, for a wealth of "
        "160.17; the thesis refines its grid along with the periods, so its first rows are coarse."
    )
    chart = Chart(
        "line", "Upside per unit of cushion", "Periods", ["PIDE", "Continuous"], "Periods", "Upside"
    )
    return sheet("Rebalancing", note, rows, chart)


def limits(powers: list[int]) -> TableSheet:
    wealth = FLOOR_TODAY + 115.625
    rows = [
        {
            "Power of 2": power,
            "Thesis": TABLE_5_13[power],
            "PIDE": price(wealth=wealth, borrowing_limit=2**power)["value"],
            "Unlimited": price(wealth=wealth, method="closed_form")["value"],
        }
        for power in powers
    ]
    note = (
        "Table 5.13: the liability for a cushion of 115.625 as the borrowing limit doubles. The thesis moves "
        "only the last row of its grid with the limit, and is out by up to 1.4%."
    )
    chart = Chart("line", "Liability", "Power of 2", list(rows[0])[1:], "Limit, as a power of 2", "Liability")
    return sheet("Borrowing limit", note, rows, chart)


def by_cushion(
    name: str, note: str, cushions: list[float], variants: dict[str, dict[str, Any]]
) -> TableSheet:
    rows: dict[str, Any] = {"Cushion": cushions}
    for heading, terms in variants.items():
        floor = 150 * np.exp(-terms.get("floor_rate", 0.05))
        rows[heading] = [price(wealth=floor + cushion, **terms)["value"] for cushion in cushions]
    return sheet(name, note, rows, Chart("line", "Liability", "Cushion", [*variants], "Cushion", "Liability"))


def main(out: Path, quick: bool = False) -> Path:
    keep = slice(1 if quick else None)
    cases = [(rate, wealth) for rate, values in NO_BORROWING.items() for wealth in values]
    few = {"periods": 4} if quick else {}
    by_limit = {f"Limit {limit:,}": {"borrowing_limit": limit, **few} for limit in (0, 256, 4096, 65_536)}
    by_limit["Unlimited"] = {"method": "closed_form", **few}
    by_rate = {f"Floor rate {r:.0%}": {"floor_rate": r, "borrowing_limit": 0, **few} for r in (0, 0.05, 0.1)}
    sheets = [
        allocation(),
        unlimited(list(TABLE_5_3)[keep]),
        no_borrowing(cases[keep], 2_000 if quick else 200_000),
        convergence(None if quick else 1e-6),
        frequency(list(TABLE_5_5)[keep]),
        limits(list(TABLE_5_13)[keep]),
        by_cushion("By limit", "Figure 5.1.", [1, 25, 50, 75, 100, 125][keep], by_limit),
        by_cushion("By floor rate", "Figure 5.2.", [1, 10, 20, 30, 45, 60, 100, 150, 200][keep], by_rate),
    ]
    out.mkdir(parents=True, exist_ok=True)
    write_tables(out / "morley.xlsx", "CPPI guarantees", sheets)
    return out / "morley.xlsx"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--out", type=Path, default=Path("out"), help="the folder for morley.xlsx")
    parser.add_argument("--quick", action="store_true", help="the first row of each table")
    print(main(**vars(parser.parse_args())))
