"""The scenario set that the `pricing` of `[hedge]` or `[general_account]` names."""

from collections.abc import Mapping

from esg.core.errors import InputError, suggest, warn
from esg.models.scenario_set import ScenarioSet
from esg.paths import Source
from liabilities.hedging.hedger import has_own_model
from runs.config.study import Study


def _candidates(sources: Mapping[str, Source]) -> dict[str, ScenarioSet]:
    """The models of the risk-neutral sets that have one."""
    return {name: one.model for name, one in sources.items() if one.model and one.measure == "risk_neutral"}


def named_pricing(study: Study, sources: Mapping[str, Source], table: str) -> ScenarioSet | None:
    """The model of the set that this table names, if it names one."""
    name, models = getattr(study.run.tables, table).pricing, _candidates(sources)
    if name is None or name in models:
        return models.get(name)
    if name in sources:
        problem = f"the set '{name}' is not risk-neutral with a model of its own; {suggest('', models)}"
    else:
        problem = f"there is no scenario set '{name}'; {suggest(name, models)}"
    raise InputError(f"{study.run.path}: {table}.pricing: {problem}")


def reserve_hedge_pricing(study: Study, sources: Mapping[str, Source], name: str) -> ScenarioSet | None:
    """The hedge's `pricing`. Without one, a set that has no model takes the only set that could be named."""
    candidates = _candidates(sources)
    if study.run.tables.hedge.pricing or has_own_model(sources[name]) or len(candidates) != 1:
        return named_pricing(study, sources, "hedge")
    ((only, model),) = candidates.items()
    warn(
        f"{study.run.path}: hedge.pricing: is not given, so the reserves on {name} are hedged in the model "
        f"of {only}, the only risk-neutral set"
    )
    return model
