"""The results of Daluiso et al., "Optimal strategies for target volatility contracts".

The draft has theorems but no numbers, so the market is our own. Training a strategy needs the `learn` extra.
"""

import argparse
from pathlib import Path
from typing import Any

import pandas as pd

from assets import WorstCase
from esg import ConstantRate
from reports import Chart, TableSheet, write_tables
from runs import price_contract

BASE = WorstCase(
    option="call",
    spot=100,
    strike=100,
    maturity=5,
    target=0.1,
    fee=0.005,
    vols=(0.2, 0.25, 0.3),
    correlation=((1, 0.5, 0.2), (0.5, 1, 0.4), (0.2, 0.4, 1)),
    carry=(0.004, 0.01, 0.006),
    rates=ConstantRate(rate=0.02),
)
EQUAL = {"min_weight": 1 / 3, "max_weight": 1 / 3}
FREEDOMS: dict[str, dict[str, Any]] = {
    "Free": {},
    "Long only": {"long_only": True},
    "10% to 50%": {"min_weight": 0.1, "max_weight": 0.5},
    "Equal weights": EQUAL,
}
SKEWS = [
    {"levels": [0.5, 1, 2], "vols": [vols]}
    for vols in ([0.35, 0.2, 0.12], [0.18, 0.25, 0.35], [0.45, 0.3, 0.2])
]
LOCAL = {"vols": SKEWS, "carry": [0.012, 0.016, 0.02], "method": "monte_carlo"}
LEARNERS = {"gradient": "Gradient", "ppo": "PPO"}


def price(**changes: Any) -> dict[str, Any]:
    return price_contract(BASE.replace(**changes))


def sheet(name: str, note: str, rows: list[dict[str, Any]], *charts: Chart) -> TableSheet:
    table = pd.DataFrame(rows)
    formats = dict.fromkeys(table, "0.0000") | {"Difference": "0.00%", "Drag": "0.000%", "Carry": "0.0"}
    return TableSheet(name, table, note, formats, charts)


def weights(result: dict[str, Any]) -> dict[str, float]:
    return {f"Weight {i}": round(weight, 9) for i, weight in enumerate(result["allocation"], start=1)}


def closed_forms() -> TableSheet:
    rows = []
    for option in ("call", "put"):
        for name, freedom in FREEDOMS.items():
            result = price(option=option, **freedom)
            figures = {key.capitalize(): result[key] for key in ("value", "drag", "exposure")}
            rows.append({"Case": f"{option.capitalize()}, {name.lower()}", **figures, **weights(result)})
    note = "Proposition 3.2, Lemmas 3.3 and 3.4. The least carry drag maximises a call, the most a put."
    return sheet("Closed forms", note, rows, Chart("bar", "Worst-case value", "Case", ["Value"], "", "Value"))


def by_carry() -> TableSheet:
    rows = [
        {"Carry": multiple}
        | {
            name: price(carry=[multiple * x for x in BASE.carry], **terms)["value"]
            for name, terms in FREEDOMS.items()
        }
        for multiple in (0, 0.5, 1, 1.5, 2, 2.5, 3)
    ]
    note = "The call as the costs of carry are scaled. At zero the weights do not matter (Proposition 3.1)."
    chart = Chart("line", "The call's worst case", "Carry", list(FREEDOMS), "Multiple of the carry", "Value")
    return sheet("Carry", note, rows, chart)


def learnt(cases: dict[str, dict[str, Any]], methods: list[str], training: dict[str, int]) -> TableSheet:
    rows = []
    for name, terms in cases.items():
        exact = price(**terms)["value"]
        for method in methods:
            result = price(**terms, **training, method=method)
            rows.append(
                {
                    "Case": f"{name}: {LEARNERS[method]}",
                    "Equal weights": price(**terms | EQUAL)["value"],
                    "Closed form": exact,
                    "Learnt": result["value"],
                    "Std error": result["std_error"],
                    "Difference": result["value"] / exact - 1,
                    **weights(result),
                }
            )
    chart = Chart(
        "bar", "Under Black-Scholes", "Case", ["Equal weights", "Closed form", "Learnt"], "", "Value"
    )
    return sheet("Learners", "Section 4: each learnt allocation, valued on fresh paths.", rows, chart)


def local_volatility(
    cases: dict[str, dict[str, Any]], methods: list[str], training: dict[str, int]
) -> TableSheet:
    rows = []
    for name, terms in cases.items():
        for method in methods:
            result = price(**LOCAL | terms | training | {"method": method})
            rows.append(
                {
                    "Case": f"{name}: {LEARNERS[method]}",
                    "Closed form at each step": result["baseline"],
                    "Learnt": result["value"],
                    "Std error": result["std_error"],
                    "Gain": result["gain"],
                    "Std error of the gain": result["gain_std_error"],
                }
            )
    note = "The learnt strategy's gain over the closed form applied at each step, on the same fresh paths."
    return sheet(
        "Local volatility", note, rows, Chart("bar", "Gain from learning", "Case", ["Gain"], "", "Gain")
    )


def main(out: Path, quick: bool = False) -> Path:
    cases: dict[str, dict[str, Any]] = {
        "Call, free": {},
        "Put, long only": {"option": "put", "long_only": True},
    }
    sheets = [closed_forms(), by_carry()]
    if quick:
        sheets.append(learnt({"Call, free": {}}, ["gradient"], {"iterations": 5, "count": 500}))
    else:
        sheets += [learnt(cases, list(LEARNERS), {}), local_volatility(cases, list(LEARNERS), {})]
    out.mkdir(parents=True, exist_ok=True)
    write_tables(out / "daluiso.xlsx", "Worst-case allocation", sheets)
    return out / "daluiso.xlsx"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--out", type=Path, default=Path("out"), help="the folder for daluiso.xlsx")
    parser.add_argument("--quick", action="store_true", help="one method, with five training iterations")
    print(main(**vars(parser.parse_args())))
