"""The command that runs a hedging programme."""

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

_SHOWN = {
    "unhedged_std": ("Unhedged std", 1),
    "hedged_std": ("Hedged std", 1),
    "effectiveness": ("Variance removed, %", 100),
    "mean_cost": ("Transaction costs", 1),
}


def hedge(
    run_file: RunFile,
    out: Out = DEFAULT_OUT,
    threads: Threads = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Run a hedging programme, and find what risk it leaves."""
    from runs.commands.hedge import hedge

    with progress_bars() as progress:
        sets = hedge(run_file, out, threads=threads, workers=workers, scheduler=scheduler, progress=progress)
    rows = [
        [name, product]
        + [
            with_error(unit * found[key], unit * found[f"{key}_std_error"])
            for key, (_, unit) in _SHOWN.items()
        ]
        for name, products in sets.items()
        for product, found in products.items()
    ]
    headings = ["Set", "Product", *(heading for heading, _ in _SHOWN.values())]
    risks = table("Present value of net cost (± a standard error)", headings, rows, labels=2)
    show(
        sets,
        as_json,
        risks,
        f"For the whole book, tails and attribution in a workbook: tailcube report {out}",
    )
