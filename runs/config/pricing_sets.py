"""The scenario set that the `pricing` of `[hedge]` or `[general_account]` names."""

from collections.abc import Mapping

from esg.core.errors import InputError, suggest
from esg.models.scenario_set import ScenarioSet
from esg.paths import Source
from runs.config.study import Study


def pricing_sets(sources: Mapping[str, Source]) -> dict[str, ScenarioSet]:
    """The models of the risk-neutral sets that have one."""
    return {name: one.model for name, one in sources.items() if one.model and one.measure == "risk_neutral"}


def named_pricing(study: Study, sources: Mapping[str, Source], table: str) -> ScenarioSet | None:
    """The model of the set that this table names, if it names one."""
    name, models = getattr(study.run.tables, table).pricing, pricing_sets(sources)
    if name is None or name in models:
        return models.get(name)
    if name in sources:
        problem = f"the set '{name}' is not risk-neutral with a model of its own; {suggest('', models)}"
    else:
        problem = f"there is no scenario set '{name}'; {suggest(name, models)}"
    raise InputError(f"{study.run.path}: {table}.pricing: {problem}")
