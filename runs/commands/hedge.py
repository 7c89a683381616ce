"""The `hedge` command: simulate the run file's hedging programme on every scenario set."""

from pathlib import Path
from typing import Any, Unpack

import xarray as xr

from esg.core.errors import warn
from esg.models.scenario_set import ScenarioSet
from esg.paths import Source
from liabilities.hedging.api import simulate_hedge
from liabilities.hedging.hedger import Hedger, fit_hedger, hedging_model
from liabilities.risk.revaluation import warn_of_horizon
from runs.config.pricing_sets import named_pricing
from runs.config.sources import open_sources
from runs.config.study import Study, read_study
from runs.execution.options import Execution, ExecutionOptions, takes_execution_options
from runs.execution.projection import store_missing_results
from runs.readers.formats.documents import located
from runs.storage.files import lock_folder
from runs.storage.publishing import publishing
from runs.storage.results import store_analysis

_HEADLINE = ("unhedged_std", "hedged_std", "effectiveness", "mean_gain", "mean_cost")


@takes_execution_options
def hedge(
    run_file: Path | str,
    out: Path | str = "out",
    **execution: Unpack[ExecutionOptions],
) -> dict[str, dict[str, dict[str, Any]]]:
    """Simulate the `[hedge]` programme on every scenario set, and store the results.

    External and Academy scenarios have no model in which to fit greeks. Unless the programme names a set as
    its `pricing`, they are skipped with a warning.

    Parameters
    ----------
    run_file
        The TOML run file. Without a `[hedge]` table, the programme is a monthly delta hedge.
    out
        The output folder. Results are stored in `results/hedge/SET.nc`, where `report` finds them.

    Returns
    -------
    dict
        By scenario set and product: `unhedged_std`, `hedged_std`, `effectiveness`, `mean_gain`, `mean_cost`,
        `unhedged_cte98` and `hedged_cte98`, each with its `_std_error`.

    Examples
    --------
    >>> import tempfile
    >>> from pathlib import Path
    >>> toml = '''
    ... policies.file = "policies.csv"
    ... products.gmab.kind = "guaranteed_fund"
    ... funds.equity = { kind = "fixed_mix", weight = 1 }
    ... hedge.fit_count = 2048
    ... [scenarios.pricing]
    ... measure = "risk_neutral"
    ... count = 256
    ... rates = { model = "constant", rate = 0.03 }
    ... equity.index = { model = "black_scholes", vol = 0.2 }
    ... '''
    >>> csv = "policy_id,product,fund,account_value,term\\n1,gmab,equity,100,3"
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "policies.csv").write_text(csv)
    ...     _ = Path(folder, "run.toml").write_text(toml)
    ...     result = hedge(Path(folder, "run.toml"), folder)
    >>> result["pricing"]["gmab"]["effectiveness"] > 0.8
    True
    """
    study = read_study(run_file, execution.get("threads"))
    out = Path(out)
    programme = study.run.tables.hedge
    headlines = {}
    hedgers: dict[tuple[int, str], Hedger] = {}  # Sets that differ only in their measure share one fit.
    with study.recording(), open_sources(study) as sources:
        models = validate_hedge(study, sources)
        for name in sources:
            if name not in models:
                warn(
                    f"scenarios.{name} is not hedged: it has no model to fit greeks in. Name a risk-neutral "
                    "set as hedge.pricing"
                )
        with (
            lock_folder(out),
            Execution(**execution).start() as executor,
            publishing(study, out, "hedge") as new,
        ):
            for name, model in models.items():
                source = sources[name]
                book = study.book_on(name)
                warn_of_horizon(book, f"{name}: the hedge's greeks")
                key = book.months, model.model_dump_json()
                if key not in hedgers:
                    hedgers[key] = fit_hedger(book, programme, model, executor)
                with located(study.run.path):
                    result = simulate_hedge(hedgers[key], source, executor, f"scenarios.{name}")
                store_missing_results(study, name, source, out, new, executor)
                store_analysis(
                    "hedge", result, programme.model_dump(exclude_none=True), study, name, source, new
                )
                headlines[name] = {line: _headline(result.sel(line=line)) for line in book.products}
    return headlines


def validate_hedge(study: Study, sources: dict[str, Source]) -> dict[str, ScenarioSet]:
    """The model in which each set's greeks are fitted. Sets with none are refused if there are no others."""
    pricing = named_pricing(study, sources, "hedge")
    modelled = {name: source for name, source in sources.items() if pricing or source.model}
    models = {}
    for name, source in (modelled or sources).items():
        with located(study.run.path, f"scenarios.{name}"):
            models[name] = hedging_model(study.book_on(name), study.run.tables.hedge, source, pricing)
    return models


def _headline(line: xr.Dataset) -> dict[str, float]:
    """The figures that `--json` prints for one product."""
    figures = {name + suffix: line[name + suffix] for name in _HEADLINE for suffix in ("", "_std_error")}
    for hedging in line["hedging"].values:
        tail = line.sel(hedging=hedging, level=0.98)
        figures |= {f"{hedging.lower()}_cte98{suffix}": tail[f"cte{suffix}"] for suffix in ("", "_std_error")}
    return {name: float(value) for name, value in figures.items()}
