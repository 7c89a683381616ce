"""The `rollforward` command."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Unpack

import pandas as pd

from esg.core.errors import InputError, naming, noting, warn
from esg.models.rates import G2, HullWhite, Vasicek
from esg.models.scenario_set import ScenarioSet
from esg.paths import Source
from esg.scenarios.generators import Definition
from liabilities.capital.solvency_checks import check_solvency
from liabilities.change.analysis import Rollforward, analyse
from liabilities.change.mismatches import warn_of_mismatches
from liabilities.change.valuation import Valuation
from liabilities.change.walk import BETWEEN, Walk, ordered_steps
from reports.workbooks.rollforward import Details, write_rollforward
from runs.analyses.market_risk_benefits import settings_of
from runs.config.pricing_sets import named_pricing, reserve_hedge_pricing
from runs.config.sources import open_sources
from runs.config.study import Study, read_whole_study
from runs.execution.options import Execution, ExecutionOptions, takes_execution_options
from runs.readers.formats.documents import located
from runs.storage.files import atomic_write, lock_folder

_PARTS = ("part_step", "part_name", "part_change")


@takes_execution_options
def rollforward(
    old: Path | str,
    new: Path | str,
    out: Path | str = "out",
    *,
    order: Sequence[str] | None = None,
    **execution: Unpack[ExecutionOptions],
) -> dict[str, dict[str, Any]]:
    """Explain the change from one run file's values to another's, in steps on the same random numbers.

    Each scenario set that both files name is analysed. No stored cube or result is needed.
    `liabilities.rollforward` does the same calculation in memory.

    Parameters
    ----------
    old, new : path
        The run files of the opening and the closing valuation.
    out : path, default "out"
        The folder that receives `rollforward.xlsx`, and `expected_policies.csv`, the closing policy file
        that would leave only the time step.
    order : sequence of str, optional
        The steps to take straight after `time`. The rest follow in their usual order, and `other` is last.

    Returns
    -------
    dict
        By set, the book's net cost as `opening`, `steps` and `closing`, with `opening_std_error`,
        `steps_std_error` and `closing_std_error`. The same keys are under each name in `products`, and in
        `measures` for the other measures of `liabilities.rollforward`. Each also has `parts`, by step, such
        as a change of rules within `assumptions`. `order` lists the steps, `predicted` has the opening
        greeks' estimates of the market steps, and `policies` the reconciliation.
        `market_risk_benefits` has the book's `amount` and `amount_std_error` by item, if they are asked for.

    Examples
    --------
    >>> import runs, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     run_file, _ = runs.init(folder)
    ...     result = runs.rollforward(run_file, run_file, folder)
    >>> result["pricing"]["steps"]["rates"]
    0.0
    """
    steps, out = ordered_steps(order), Path(out)
    warnings: list[str] = []
    results = {}
    with noting(warnings), ExitStack() as files:
        before, after = _read(old), _read(new)
        names = _shared_sets(before, after)
        with naming(before.run.path):
            opening = files.enter_context(open_sources(before, names))
        with naming(after.run.path):
            closing = files.enter_context(open_sources(after, names))
        # One expected book serves every set, so that one closing file can be as expected in all.
        forwards = min(opening.values(), key=lambda source: source.measure != "risk_neutral")
        paths = str(before.run.path), str(after.run.path)
        walks = {}
        for name in names:
            ends = _valuation(before, name, opening), _valuation(after, name, closing)
            walks[name] = Walk(*ends, steps, forwards, paths, f"scenarios.{name}")
        warn_of_mismatches(walks[names[0]], after.policies.path.name)
        with lock_folder(out), Execution(**execution).start() as executor:
            for name, walk in walks.items():
                results[name] = analyse(walk, before.run.tables.greeks, executor)
            _write(results, before, after, _merged(warnings, paths), out)
    return {name: _figures(result) for name, result in results.items()}


def _read(run_file: Path | str) -> Study:
    with naming(Path(run_file)):
        study = read_whole_study(run_file)
        if study.run.tables.projection.model_points:
            warn("model_points is not used: a roll-forward follows each policy, so it projects them all")
    return study


def _merged(warnings: list[str], paths: tuple[str, str]) -> list[str]:
    """Give a warning that both run files cause once, and drop its repeats from the steps between them."""
    causes: dict[str, list[str]] = {}
    for warning in warnings:
        cause = next((name for name in (*paths, BETWEEN) if warning.startswith(f"{name}: ")), "")
        causes.setdefault(warning.removeprefix(f"{cause}: "), []).append(cause)
    merged = []
    for text, names in causes.items():
        cause = " and ".join(name for name in names if name in paths) or names[0]
        merged.append(f"{cause}: {text}" if cause else text)
    return merged


def _shared_sets(before: Study, after: Study) -> list[str]:
    was, now = before.run.sets, after.run.sets
    if not (names := [name for name in now if name in was]):
        raise InputError(
            f"{after.run.path}: scenarios: sets are matched by name, and none of {', '.join(now)} is in "
            f"{before.run.path}, which has {', '.join(was)}"
        )
    for name in sorted(was.keys() ^ now.keys()):
        study = before if name in was else after
        warn(f"{study.run.path}: only this run file has the set {name}, so it is not rolled forward")
    return names


def _valuation(study: Study, name: str, sources: dict[str, Source]) -> Valuation:
    """As in a run, Solvency II uses risk-neutral sets, and reserves use real-world ones if there are any."""
    tables, given, measure = study.run.tables, study.run.sets[name], sources[name].measure
    asked = tables.model_fields_set
    has_solvency = "solvency" in asked and measure == "risk_neutral"
    has_benefits = "market_risk_benefits" in asked and measure == "risk_neutral"
    has_real_world = any(source.measure == "real_world" for source in sources.values())
    has_reserves = "reserves" in asked and (measure == "real_world" or not has_real_world)
    solvency = tables.solvency.with_account(tables.general_account) if has_solvency else None
    today = tables.projection.valuation_date
    if solvency:
        neutral = study.risk_neutral(sources, "[solvency]").values()
        with naming(study.run.path), located(study.run.path):
            check_solvency(study.book_on(name), neutral, solvency, today, sources[name], f"scenarios.{name}")
    is_hedged = has_reserves and "hedge" in asked
    pricing = None
    if is_hedged:
        pricing = reserve_hedge_pricing(study, sources, name)
    elif has_reserves:
        pricing = named_pricing(study, sources, "general_account")
    return Valuation(
        study.policies.frame,
        given if isinstance(given, Definition) else sources[name],
        products=tables.products,
        funds=study.run.funds,
        mortality=study.mortality,
        horizon_years=given.horizon_years or tables.projection.horizon_years,
        valuation_date=today,
        control_variates=tables.projection.control_variates,
        solvency=solvency,
        reserves=tables.reserves if has_reserves else None,
        market_risk_benefits=settings_of(study) if has_benefits else None,
        general_account=tables.general_account,
        programme=tables.hedge if is_hedged else None,
        pricing=pricing,
        reinsurance=tables.reinsurance,
    )


def _write(
    results: dict[str, Rollforward], before: Study, after: Study, warnings: list[str], out: Path
) -> None:
    first = next(iter(results.values()))
    ends = []
    for study in (before, after):
        today = study.run.tables.projection.valuation_date
        ends.append(f"{study.run.path.name}{f' at {today}' if today else ''}")
    period = f"From {ends[0]} to {ends[1]}: {first.months} month{'s' * (first.months != 1)}."
    rates = [row for name, result in results.items() for row in _expected_rates(name, result.expected)]
    expected_rates = pd.DataFrame(rates, columns=["Set", "Key", "Maturity", "Rate"])
    inputs = pd.concat(
        result.inputs.assign(key=[_in_set(key, name) for key in result.inputs["key"]])
        for name, result in results.items()
    )
    expected = out / "expected_policies.csv"
    is_input = expected.resolve() in (study.policies.path.resolve() for study in (before, after))
    with atomic_write(out / "rollforward.xlsx") as workbook:
        write_rollforward(
            workbook,
            {name: result.figures for name, result in results.items()},
            {name: rolled for name, one in results.items() if (rolled := one.market_risk_benefits)},
            Details(first.policies, first.reconciliation, first.exits, inputs, expected_rates),
            period,
            warnings,
        )
        if not is_input:
            with atomic_write(expected) as partial:
                first.expected.policies.to_csv(partial, index=False, encoding="utf-8")


def _in_set(key: str, name: str) -> str:
    table, dot, rest = key.partition(".")
    return f"scenarios.{name}{dot}{rest}" if table == "scenarios" else key


def _expected_rates(name: str, expected: Valuation) -> list[tuple[str, str, float | None, float]]:
    """The keys of the rate model that the period is expected to change."""
    rates = expected.scenarios.rates if isinstance(expected.scenarios, ScenarioSet) else None
    if isinstance(rates, HullWhite | G2):
        points = zip(rates.curve.maturities, rates.curve.rates, strict=True)
        return [(name, "rates.curve", maturity, rate) for maturity, rate in points]
    return [(name, "rates.initial", None, rates.initial)] if isinstance(rates, Vasicek) else []


def _figures(result: Rollforward) -> dict[str, Any]:
    figures = result.figures
    steps = figures["step"].values.tolist()

    def walk(measure: str, line: int) -> dict[str, Any]:
        part = figures.sel(measure=measure).isel(line=line)
        named: dict[str, Any] = {}
        for suffix in ("", "_std_error"):
            named |= {
                f"opening{suffix}": float(part[f"opening{suffix}"]),
                f"steps{suffix}": dict(zip(steps, part[f"change{suffix}"].values.tolist(), strict=True)),
                f"closing{suffix}": float(part[f"closing{suffix}"]),
            }
        named["parts"] = {}
        for step, name, change in zip(*(part[key].values.tolist() for key in _PARTS), strict=True):
            named["parts"].setdefault(step, {})[name] = change
        return named

    book = figures.isel(line=-1)
    benefits = {}
    if rolled := result.market_risk_benefits:
        amounts = rolled.isel(line=-1).to_dataframe()[["amount", "amount_std_error"]]
        benefits["market_risk_benefits"] = amounts.to_dict()
    return walk("net_cost", -1) | {
        "order": steps,
        "months": result.months,
        "time": book["time_split"].to_series().to_dict(),
        "predicted": book["predicted"].to_series().dropna().to_dict(),
        "products": {name: walk("net_cost", i) for i, name in enumerate(figures["line"].values[:-1])},
        "measures": {name: walk(name, -1) for name in figures["measure"].values[1:]},
        "policies": result.reconciliation.to_dict("index"),
        **benefits,
    }
