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
    """Solve for the fee that makes each product's net cost zero."""
    fees = runs.solve(run_file, out, **execution)
    rows, notes = [], []
    for name, products in fees.items():
        for product, fair in products.items():
            fee, error = fair["guarantee_fee"], fair["std_error"] or 0
            rows.append([name, product, "none" if fee is None else with_error(1e4 * fee, 1e4 * error)])
            if fee is None:
                notes.append(f"{name}, {product}: {fair['reason']}")
        if any("control_variates" in fair for fair in products.values()):
            notes.append(f"{name}: the fees use control variates.")
    shown = table(
        "Fair fees (± one standard error)", ["Set", "Product", "Basis points a year"], rows, labels=2
    )
    return Printout(fees, shown, *notes, f"Wrote {out / 'solve.xlsx'}")
