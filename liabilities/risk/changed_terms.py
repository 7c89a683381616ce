"""A stress's changes to products, funds, mortality and the market, applied to specs in memory."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from assets.funds.rules import Fund
from esg.core.errors import InputError, suggest, warn
from esg.core.merge import as_table, merged
from esg.core.spec import Spec
from esg.models.scenario_set import ScenarioSet
from esg.paths import Source
from esg.simulation.simulate import Simulated
from liabilities.mortality.basis import Mortality
from liabilities.products.kinds import Product
from liabilities.risk.settings import Stress


class _Terms(Spec):
    products: dict[str, Product]
    """The products, by name."""
    funds: dict[str, Fund]
    """The funds, by name."""
    mortality: Mortality
    """The mortality of each sex."""


def changed_terms(
    stress: Stress, products: Mapping[str, Product], funds: Mapping[str, Fund], mortality: Mortality
) -> tuple[dict[str, Product], dict[str, Fund], Mortality]:
    """Merge the stress's changes into the specs, by the rules of a run file."""
    base = as_table({"products": dict(products), "funds": dict(funds), "mortality": mortality})
    check_changed_names(stress, base, ("products", "funds"))
    changes = {"products": stress.products, "funds": stress.funds, "mortality": stress.mortality}
    if isinstance(stress.mortality, dict):
        by_sex = {key: value for key, value in stress.mortality.items() if key in Mortality.model_fields}
        shared = {key: value for key, value in stress.mortality.items() if key not in by_sex}
        changes["mortality"] = merged({sex: shared for sex, basis in mortality if basis}, by_sex)
    terms = _Terms(**merged(base, changes))
    return terms.products, terms.funds, terms.mortality


def check_changed_names(stress: Stress, base: Mapping[str, Any], tables: tuple[str, ...]) -> None:
    """Refuse a change to a product, fund or scenario set that `base` does not have."""
    for table in tables:
        known = base.get(table, {})
        for name in getattr(stress, table):
            if name not in known:
                raise InputError(f"there is no table {table}.{name}; {suggest(name, known)}")


def changed_scenarios(stress: Stress, source: Source, name: str | None) -> Source:
    """Simulate the cube again with the stress's changes to its model. `name` is its set's, if it has one."""
    if not stress.scenarios:
        return source
    if not isinstance(source, Simulated):
        raise InputError("scenarios: the model of external or edited scenarios cannot be changed")
    if stress.scenarios.keys() <= ScenarioSet.model_fields.keys():
        changes = stress.scenarios
    elif name in stress.scenarios:
        changes = stress.scenarios[name]
    elif len(stress.scenarios) == 1 and name is None:
        (changes,) = stress.scenarios.values()
    else:
        raise InputError("scenarios: give the changes to the cube's own scenario set, and to no other")
    if isinstance(changes, ScenarioSet):
        return Simulated(changes)
    return Simulated(ScenarioSet(**merged(as_table(source.model), changes)))


def warn_of_policy_overrides(stress: Stress, policies: pd.DataFrame, key: str) -> None:
    """Warn where a column of the policy table overrides a product's term that the stress changes."""
    for product, changes in as_table(stress.products).items():
        terms = [*changes]
        for rider, table in changes.items():
            if isinstance(table, dict):
                terms += [*table, *(f"{rider}_{term}" for term in table)]
        rows = policies[policies["product"].str.strip().str.casefold() == product.casefold()]
        for column in rows.columns.intersection(terms):
            if count := rows[column].notna().sum():
                warn(f"{key} does not reach {count:,} of {product}'s rows, which have their own {column}")
