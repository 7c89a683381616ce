"""Stress tests: the change in cost under each stress, with common random numbers."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from datetime import date
from typing import get_args

import numpy as np
import pandas as pd
import xarray as xr

from assets.funds.rules import Fund
from esg.arrays import Floats
from esg.core.arguments import checking_types
from esg.core.errors import InputError, warn
from esg.core.variables import Variable
from esg.estimate import cte_and_error, cte_terms, mean_and_error
from esg.paths import Source
from liabilities.accounting.treaties import QuotaShare, Treaties, check_treaties, net_of, on_basis
from liabilities.engine.projection import check_source
from liabilities.inforce.book import Book, resolve
from liabilities.inputs import CUBE, prepare, projection_on
from liabilities.mortality.basis import Mortality
from liabilities.products.kinds import Product
from liabilities.risk.attribution import LEVEL, LEVELS, policy_contributions
from liabilities.risk.changed_terms import changed_scenarios, changed_terms, warn_of_policy_overrides
from liabilities.risk.revaluation import (
    Revaluer,
    by_line,
    check_assets,
    estimated,
    lines,
    warn_of_horizon,
)
from liabilities.risk.settings import CostBasis, Stress
from liabilities.risk.stress_case import StressCase

_STRESS = Variable("stress", ("stress",), "text", "Stress", "The name of the stress")
_BASIS = Variable("basis", ("stress",), "text", "Basis", "What change and cte_change measure")
_BY_LINE = ("stress", "line")
_CHANGES = (
    Variable("change", _BY_LINE, "money", "Change", "The change in the mean, on the stress's basis"),
    Variable("net_cost_change", _BY_LINE, "money", "Change", "The change in mean net cost"),
    Variable(
        "total_change", _BY_LINE, "money", "Change", "The same with expenses added and charges deducted"
    ),
)
_CTE_CHANGE = Variable("cte_change", ("stress", "level"), "money", "Change", "The change in the book's CTE")


@checking_types
def stress(
    policies: pd.DataFrame,
    cube: xr.Dataset,
    *,
    products: Mapping[str, Product],
    funds: Mapping[str, Fund],
    stresses: Mapping[str, Stress],
    by_policy: bool = False,
    mortality: Mortality | None = None,
    horizon_years: float | None = None,
    valuation_date: date | None = None,
    threads: int | None = None,
    reinsurance: Mapping[str, QuotaShare] | None = None,
) -> xr.Dataset:
    """Project the policies again under each stress, and measure the change in their cost.

    Net cost is the present value of claims less guarantee fees. The total adds expenses and takes off
    charges. Every stress uses the same random numbers.

    Parameters
    ----------
    policies, products, funds, mortality, horizon_years, valuation_date, threads
        As for `project`.
    cube : xarray.Dataset
        Scenarios under either measure. A stress's `vol_shift` and `scenarios` need a cube from `esg.generate`
        that has not been sliced or edited. With any other cube, a stress with `vol_shift` is left out with a
        warning, and one with `scenarios` is refused.
    stresses : mapping of str to Stress
        The stresses, by name.
    by_policy : bool, default False
        Whether to add `policy_cte`, each policy's contribution to the unstressed book's CTE.
    reinsurance : mapping of str to QuotaShare, optional
        Treaties, which add `ceded_` and `retained_` to `change` and `cte_change`. The rest stays gross.

    Returns
    -------
    xarray.Dataset
        `net_cost_change` and `total_change` are the changes in the mean, by `stress` and `line` (each
        product, then "Whole book"). `change` is whichever of them the stress's `basis` names, by default net
        cost. On the same basis, `cte_change` is the change in the book's conditional tail expectation (CTE),
        by `stress` and `level`. Each has a standard error, such as `change_std_error`.

    Examples
    --------
    >>> import pandas as pd
    >>> import assets, esg, liabilities
    >>> market = esg.ScenarioSet(
    ...     measure="risk_neutral",
    ...     count=2048,
    ...     years=5,
    ...     sobol=True,
    ...     rates={"model": "constant", "rate": 0.03},
    ...     equity={"index": esg.BlackScholes(vol=0.2)},
    ... )
    >>> cube = esg.generate(market)
    >>> policies = pd.DataFrame(
    ...     [{"policy_id": "A", "product": "put", "fund": "equity", "account_value": 100, "term": 5}]
    ... )
    >>> products = {"put": liabilities.GuaranteedFund()}
    >>> funds = {"equity": assets.FixedMix(weight=1)}
    >>> stresses = {
    ...     "crash": liabilities.Stress(equity_jump=-0.3),
    ...     "higher_guarantee": liabilities.Stress(products={"put": {"maturity_guarantee": 1.1}}),
    ... }
    >>> result = liabilities.stress(policies, cube, products=products, funds=funds, stresses=stresses)
    >>> result.change.sel(line="put").values.round().tolist()
    [13.0, 4.0]
    """
    book, source, executor = prepare(
        policies, cube, products, funds, mortality, horizon_years, valuation_date, threads
    )
    warn_of_horizon(book, "the stresses")
    check_treaties(book, reinsurance)
    projection = projection_on(cube, horizon_years, valuation_date)
    cases = []
    for name, shocks in stresses.items():
        check_stress(name, shocks, [source], policies)
        try:
            terms = changed_terms(shocks, products, funds, mortality or Mortality())
            changed_book = resolve(policies, *terms, projection)
            changed_source = changed_scenarios(shocks, source, cube.attrs.get("scenario_set"))
            check_source(changed_book, changed_source)
            case = StressCase(name, shocks, changed_book)
            stressed = case.stressed_source(source, changed_source, "scenarios")
        except ValueError as error:
            raise InputError(f"stresses.{name}: {error}") from None
        if stressed is None:
            case.warn_of_omission(CUBE)
        cases.append((case, stressed))
    revaluer = Revaluer(executor.map, executor.progress("Stressing", len(cases) + 1), CUBE)
    base = revaluer.costs_by_basis(book, source)
    result = stress_changes(book, source, base, cases, revaluer, reinsurance)
    warn_of_no_effect([result])
    if by_policy:
        result.update(policy_contributions(book, source, base["net_cost"], executor.map))
        result.coords["policy"] = book.policy_ids
    return result


def check_stress(name: str, stress: Stress, sources: Collection[Source], policies: pd.DataFrame) -> None:
    """Refuse assets that no scenario set has, and warn of changes that the policy table overrides."""
    check_assets(sources, stress.bonds, f"stresses.{name}.bonds")
    if isinstance(stress.equity_jump, dict):
        check_assets(sources, stress.equity_jump, f"stresses.{name}.equity_jump")
    warn_of_policy_overrides(stress, policies, f"stresses.{name}")


def stress_changes(
    book: Book,
    source: Source,
    base: Mapping[CostBasis, Floats],
    cases: Iterable[tuple[StressCase, Source | None]],
    revaluer: Revaluer,
    treaties: Treaties | None = None,
) -> xr.Dataset:
    """Project each case on its stressed source, if it has one. `base` has the unstressed costs."""
    bases = {}
    changes = []
    cte_changes = []
    reinsured: dict[str, list[tuple[Floats, Floats]]] = {"ceded": [], "retained": []} if treaties else {}
    uncounted = replace(revaluer, advance=lambda count: None)
    net_base = uncounted.costs_by_basis(net_of(book, treaties), source) if treaties else base
    for case, stressed in cases:
        if stressed is None:
            revaluer.advance(1)
            continue
        costs = replace(revaluer, place=case.key).costs_by_basis(case.book, stressed)
        bases[case.name] = basis = case.stress.basis
        changes.append([by_line(costs[each] - base[each], source) for each in (basis, *get_args(CostBasis))])
        tails = _tail_changes(base[basis], costs[basis])
        cte_changes.append(_tail_estimates(tails, base[basis], source))
        if treaties:
            net = replace(uncounted, place=case.key).costs_by_basis(net_of(case.book, treaties), stressed)
            kept, kept_tails = net[basis] - net_base[basis], _tail_changes(net_base[basis], net[basis])
            parts = (costs[basis] - base[basis] - kept, tails - kept_tails), (kept, kept_tails)
            for rows, (change, tail) in zip(reinsured.values(), parts, strict=True):
                rows.append((by_line(change, source), _tail_estimates(tail, base[basis], source)))
    variables = lines(book) | _STRESS.of(list(bases)) | _BASIS.of(list(bases.values())) | LEVEL.of(LEVELS)
    by_variable = np.reshape(changes, (-1, len(_CHANGES), 2, len(book.products) + 1)).swapaxes(0, 1)
    for variable, estimates in zip(_CHANGES, by_variable, strict=True):
        variables |= estimated(variable, estimates)
    variables |= estimated(_CTE_CHANGE, np.reshape(cte_changes, (-1, 2, len(LEVELS))))
    for name, rows in reinsured.items() if bases else ():
        for variable, figures in zip((_CHANGES[0], _CTE_CHANGE), zip(*rows, strict=True), strict=True):
            variables |= on_basis(name, estimated(variable, figures))
    return xr.Dataset(variables)


def _tail_changes(base: Floats, stressed: Floats) -> Floats:
    """Turn costs by (product, scenario) into samples of the book's change in CTE, by (level, scenario)."""
    before, after = base.sum(axis=0), stressed.sum(axis=0)
    return np.array([cte_terms(after, level) - cte_terms(before, level) for level in LEVELS])


def _tail_estimates(changes: Floats, base: Floats, source: Source) -> Floats:
    """Return ((change, standard error), level). A tail with too few scenarios has no standard error."""
    means, errors = mean_and_error(changes, source.batch)
    is_thin = np.isnan([cte_and_error(base.sum(axis=0), level)[1] for level in LEVELS])
    return np.array([means, np.where(is_thin, np.nan, errors)])


def warn_of_no_effect(results: Iterable[xr.Dataset]) -> None:
    """Warn of each stress that changes nothing in the results of any scenario set."""
    has_effect: dict[str, bool] = {}
    for result in results:
        figures = result[[one.name + suffix for one in _CHANGES for suffix in ("", "_std_error")]]
        changed = (abs(figures.to_dataarray()) > 0).any(["variable", "line"])
        for name, is_changed in changed.to_series().items():
            has_effect[name] = has_effect.get(name) or is_changed
    for name, effective in has_effect.items():
        if not effective:
            warn(f"stresses.{name} changes no net cost in any scenario")
