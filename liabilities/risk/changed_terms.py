"""A stress's changes to products, funds, mortality and the market, applied to specs in memory."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from assets.funds.rules import Fund
from esg.core.errors import InputError, suggest, warn
from esg.core.merge import Table, as_table, merged
from esg.core.spec import Spec
from esg.paths import Source
from esg.scenarios.generators import Definition, Generator, generator_of
from liabilities.engine.program import is_built_in
from liabilities.mortality.basis import Mortality
from liabilities.products.kinds import AnyProduct, Product
from liabilities.risk.settings import Stress


class _Terms(Spec):
    products: dict[str, AnyProduct]
    """The products, by name."""
    funds: dict[str, Fund]
    """The funds, by name."""
    mortality: Mortality
    """The mortality of each sex."""


def changed_terms(
    stress: Stress, products: Mapping[str, Product], funds: Mapping[str, Fund], mortality: Mortality
) -> tuple[dict[str, Product], dict[str, Fund], Mortality]:
    """Merge the stress's changes into the specs, by the rules of a run file."""
    check_changed_names(stress, {"products": products, "funds": funds}, ("products", "funds"))
    if stress.mortality:
        products = {name: _with_own_mortality(one, stress.mortality) for name, one in products.items()}
    terms = _Terms(
        products=_merged_by_name(products, stress.products),
        funds=_merged_by_name(funds, stress.funds),
        mortality=_merged_mortality(mortality, stress.mortality) if stress.mortality else mortality,
    )
    return terms.products, terms.funds, terms.mortality


def _with_own_mortality(product: Product, changes: Table | Mortality) -> Product:
    if not isinstance(product.mortality, Mortality):
        return product
    return product.replace(mortality=_merged_mortality(product.mortality, changes))


def _merged_by_name(specs: Mapping[str, Spec], changes: Table) -> Any:
    """A user's own class cannot be found again from its `kind`, so it is rebuilt here."""
    tables = {name: as_table(spec) if name in changes else spec for name, spec in specs.items()}
    result = merged(tables, changes)
    for name, table in result.items():
        if isinstance(table, dict) and _is_own_class(specs[name], table):
            result[name] = type(specs[name])(**table)
    return result


def _is_own_class(spec: Spec, table: Table) -> bool:
    if isinstance(spec, Product):
        return not is_built_in(spec) and table["kind"] == spec.kind
    return table.get("kind") == "formula"


def _merged_mortality(mortality: Mortality, changes: Table | Mortality) -> Any:
    """Keys beside `male` and `female` apply to both sexes, unless a sex has the same key."""
    if not isinstance(changes, dict):
        return changes
    by_sex = {key: value for key, value in changes.items() if key in Mortality.model_fields}
    shared = {key: value for key, value in changes.items() if key not in by_sex}
    return merged(as_table(mortality), merged({sex: shared for sex, basis in mortality if basis}, by_sex))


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
    if not isinstance(source, Generator):
        raise InputError("scenarios: the model of external or edited scenarios cannot be changed")
    if stress.scenarios.keys() <= type(source.definition).model_fields.keys():
        changes = stress.scenarios
    elif name in stress.scenarios:
        changes = stress.scenarios[name]
    elif len(stress.scenarios) == 1 and name is None:
        (changes,) = stress.scenarios.values()
    else:
        raise InputError("scenarios: give the changes to the cube's own scenario set, and to no other")
    if isinstance(changes, Definition):
        return generator_of(changes)
    return generator_of(type(source.definition)(**merged(as_table(source.definition), changes)))


def warn_of_policy_overrides(stress: Stress, policies: pd.DataFrame, key: str) -> None:
    """Warn where a column of the policy table overrides a product's term that the stress changes."""
    for product, changes in as_table(stress.products).items():
        terms = [*changes]
        for rider, table in changes.items():
            if isinstance(table, dict):
                terms += [*table, *(f"{rider}_{term}" for term in table)]
        rows = policies[policies["product"].astype(str).str.strip().str.casefold() == product.casefold()]
        for column in rows.columns.intersection(terms):
            if count := rows[column].notna().sum():
                warn(f"{key} does not reach {count:,} of {product}'s rows, which have their own {column}")
