"""The commands that answer with a price or a fee."""

from pathlib import Path
from typing import Annotated, Any

import typer

from runs.cli.shared import (
    DEFAULT_OUT,
    Json,
    Out,
    RunFile,
    Scheduler,
    Threads,
    Workers,
    figure,
    progress_bars,
    show,
    table,
    with_error,
)


def price(
    price_file: Annotated[Path, typer.Argument(metavar="FILE.toml", help="The [price.NAME] tables.")],
    out: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="DIR", help="Also write DIR/price.xlsx.")
    ] = None,
    threads: Threads = None,
    as_json: Json = False,
) -> None:
    """Value single contracts."""
    from runs.commands.price import price, single_figures

    with progress_bars() as progress:
        prices = price(price_file, out, threads=threads, progress=progress)
    rows = [
        [name, label, _text(value, error)]
        for name, figures in prices.items()
        for label, value, error in single_figures(figures)
    ]
    closing = [f"Wrote {out / 'price.xlsx'}"] if out else []
    show(prices, as_json, table("Risk-neutral values", ["Contract", "Figure", ""], rows, labels=2), *closing)


def solve(
    run_file: RunFile,
    out: Out = DEFAULT_OUT,
    threads: Threads = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Find the fee at which each product's net cost is zero."""
    from runs import solve

    with progress_bars() as progress:
        fees = solve(run_file, out, threads=threads, workers=workers, scheduler=scheduler, progress=progress)
    rows, reasons = [], []
    for name, products in fees.items():
        for product, fair in products.items():
            fee, error = fair["guarantee_fee"], fair["std_error"] or 0
            rows.append([name, product, "none" if fee is None else with_error(1e4 * fee, 1e4 * error)])
            reasons += [f"{name}, {product}: {fair['reason']}"] if fee is None else []
        if any("control_variates" in fair for fair in products.values()):
            reasons.append(f"{name}: the fees use control variates.")
    fair_fees = table(
        "Fair fees (± a standard error)", ["Set", "Product", "Basis points a year"], rows, labels=2
    )
    show(fees, as_json, fair_fees, *reasons, f"Wrote {out / 'solve.xlsx'}")


def _text(value: Any, error: float) -> str:
    return (
        with_error(value, error)
        if isinstance(value, float)
        else figure(value)
        if value is None
        else str(value)
    )
