"""The `price` and `solve` commands."""

from pathlib import Path
from typing import Annotated, Any

import runs
from runs.cli.options import DEFAULT_OUT, Out, RunFile, argument, command, option
from runs.cli.printing import Printout, table, with_error


@command
def price(
    price_file: Annotated[Path, argument("FILE.toml", "A file of [price.NAME] tables.")],
    out: Annotated[Path | None, option("DIR", "Also write DIR/price.xlsx.", "--out", "-o")] = None,
    *,
    threads: int | None,
    progress: Any,
) -> Printout:
    """Price single contracts."""
    from runs.commands.price import scalar_figures

    prices = runs.price(price_file, out, threads=threads, progress=progress)
    rows = [
        [name, label, with_error(value, error) if isinstance(value, float | None) else str(value)]
        for name, figures in prices.items()
        for label, value, error in scalar_figures(figures)
    ]
    written = [f"Wrote {out / 'price.xlsx'}"] if out else []
    return Printout(
        prices, table("Risk-neutral values", ["Contract", "Figure", ""], rows, labels=2), *written
    )


@command
def solve(run_file: RunFile, out: Out = DEFAULT_OUT, **execution: Any) -> Printout:
    """Solve for the fee, or an indexed annuity's cap, that makes each product's net cost zero."""
    fees = runs.solve(run_file, out, **execution)
    rows: list[list[str]] = []
    caps: list[list[str]] = []
    notes = []
    for name, products in fees.items():
        for product, fair in products.items():
            value, error = fair.get("cap", fair.get("guarantee_fee")), fair["std_error"] or 0
            listed, unit = (caps, 100) if "cap" in fair else (rows, 1e4)
            listed.append(
                [name, product, "none" if value is None else with_error(unit * value, unit * error)]
            )
            if value is None:
                notes.append(f"{name}, {product}: {fair['reason']}")
        if any("control_variates" in fair for fair in products.values()):
            notes.append(f"{name}: the fees use control variates.")
    shown = [
        table(f"Fair {what} (± one standard error)", ["Set", "Product", heading], listed, labels=2)
        for what, heading, listed in (
            ("fees", "Basis points a year", rows),
            ("caps", "Per cent a segment", caps),
        )
        if listed
    ]
    return Printout(fees, *shown, *notes, f"Wrote {out / 'solve.xlsx'}")
