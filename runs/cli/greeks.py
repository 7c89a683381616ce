"""The command that answers with sensitivities."""

from runs.cli.shared import (
    DEFAULT_OUT,
    Json,
    Out,
    RunFile,
    Scheduler,
    Threads,
    Workers,
    progress_bars,
    show,
    table,
    with_error,
)

_SHOWN = {"delta": "Delta (1%)", "gamma": "Gamma (1%)", "vega": "Vega (1 point)", "rho": "Rho (1 bp)"}


def greeks(
    run_file: RunFile,
    out: Out = DEFAULT_OUT,
    threads: Threads = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Find each product's delta, gamma, vega and rho."""
    from runs.commands.greeks import greeks

    with progress_bars() as progress:
        sets = greeks(run_file, out, threads=threads, workers=workers, scheduler=scheduler, progress=progress)
    rows, reasons = [], []
    for name, products in sets.items():
        for product, found in products.items():
            pairs = [(found[greek], found[f"{greek}_std_error"]) for greek in _SHOWN]
            rows.append(
                [name, product, *("none" if pair[0] is None else with_error(*pair) for pair in pairs)]
            )
            reasons += [f"{name}: {found['reason']}"] if "reason" in found else []
    headings = ["Set", "Product", *_SHOWN.values()]
    changes = table("Changes in net cost (± a standard error)", headings, rows, labels=2)
    closing = f"For the whole book, each index and the key rates in a workbook: tailcube report {out}"
    show(sets, as_json, changes, *dict.fromkeys(reasons), closing)
