"""The figures that are valued at each step, scenario by scenario, so that their changes can be paired."""

from typing import NamedTuple

import numpy as np

from assets.general_account.portfolio import GeneralAccount, check_account
from esg.arrays import Floats, Ints
from esg.core.parallel import Executor, silent
from esg.estimate import mean_and_error
from liabilities.accounting.treaties import net_of
from liabilities.capital.solvency_assessment import assess_solvency
from liabilities.capital.statutory import calculate_reserves, reserve_samples
from liabilities.change.valuation import Resolved
from liabilities.engine.tasks import finite, net_costs
from liabilities.hedging.hedger import fit_hedger, hedging_model
from liabilities.inputs import pricing_set
from liabilities.outputs.control_variates import can_control

_POSITION = ("own_funds", "scr", "solvency_ratio", "operational_risk")


class Sample(NamedTuple):
    """Values by (line, scenario or group of them), whose means are a measure. The last line is the book."""

    values: Floats
    batch: Ints | None

    @property
    def estimate(self) -> Floats:
        """((mean, standard error), line)."""
        return np.array(mean_and_error(self.values, self.batch))

    def less(self, earlier: "Sample") -> Floats:
        """Estimate the change. Scenarios are paired, unless the two sets are sampled differently."""
        if self.values.shape == earlier.values.shape and np.array_equal(self.batch, earlier.batch):  # type: ignore[arg-type]
            change = self.values - earlier.values
            is_rounding = abs(change).max(axis=1) <= 1e-11 * abs(self.values).max(axis=1)
            return np.where(is_rounding, 0, mean_and_error(change, self.batch))
        (now, now_error), (was, was_error) = self.estimate, earlier.estimate
        return np.array([now - was, np.hypot(now_error, was_error)])


def net_cost(state: Resolved, products: list[str], executor: Executor, place: str) -> Sample:
    """The net cost before reinsurance, with a line for each of `products`."""
    source = state.source
    controlled = state.inputs.control_variates and can_control(source, place)
    costs = net_costs(state.book, source, executor.map, lambda tasks: None, controlled=controlled)
    return Sample(_by_line(finite(costs, place), state, products), source.batch)


def value(
    state: Resolved, products: list[str], is_reinsured: bool, executor: Executor, place: str
) -> dict[str, Sample]:
    """Value each measure that the state asks for, on the basis on which a run reports it.

    `is_reinsured` says whether any state of the walk has treaties, so that all have the same measures.
    """
    source, inputs = state.source, state.inputs
    executor = Executor(executor.map, silent)
    samples = {"net_cost": net_cost(state, products, executor, place)}
    if is_reinsured:
        costs = net_costs(net_of(state.book, inputs.reinsurance), source, executor.map, lambda tasks: None)
        samples["retained_net_cost"] = Sample(_by_line(finite(costs, place), state, products), source.batch)
    if inputs.solvency:
        samples |= _solvency(state, products, executor, place)
    if inputs.reserves:
        for name, values in _reserves(state, executor, place).items():
            samples[name] = Sample(_book_only(values, products), source.batch)
    return samples


def _by_line(by_product: Floats, state: Resolved, products: list[str]) -> Floats:
    lines = np.zeros((len(products) + 1, by_product.shape[1]))
    lines[[products.index(product) for product in state.book.products]] = by_product
    lines[-1] = lines.sum(axis=0)
    return lines


def _book_only(values: Floats, products: list[str]) -> Floats:
    return np.vstack([np.full((len(products), values.size), np.nan), values])


def _solvency(state: Resolved, products: list[str], executor: Executor, place: str) -> dict[str, Sample]:
    """The figures that follow from the capital charges are by independent group of scenarios."""
    book, source, inputs = state.book, state.source, state.inputs
    assert inputs.solvency is not None
    by_scenario: dict[str, Floats] = {}
    by_group: dict[str, Floats] = {}
    arguments = book, source, inputs.products, inputs.solvency, executor, place, by_scenario
    assess_solvency(*arguments, treaties=inputs.reinsurance, position=by_group)
    samples = {"best_estimate": Sample(_by_line(by_scenario["best_estimate"], state, products), source.batch)}
    for name in ("risk_margin", "technical_provisions"):
        samples[name] = Sample(_by_line(by_group[name], state, products), None)
    charges = [name for name in by_group if name.startswith("scr_charge_")]
    return samples | {
        name: Sample(_book_only(by_group[name], products), None) for name in (*_POSITION, *charges)
    }


def _reserves(state: Resolved, executor: Executor, place: str) -> dict[str, Floats]:
    """With a hedge, the reserve is the blend of the hedged and the unhedged ones."""
    book = net_of(state.book, state.inputs.reinsurance)
    source, rules, programme = state.source, state.inputs.reserves, state.inputs.programme
    assert rules is not None
    account = state.inputs.general_account or GeneralAccount()
    pricing = pricing_set(state.inputs.pricing, programme.pricing if programme else account.pricing)
    check_account(account, source, pricing)
    hedger = None
    if programme:
        hedger = fit_hedger(book, programme, hedging_model(book, programme, source, pricing), executor)
    result = calculate_reserves(book, source, account, rules, hedger, executor, place, pricing)
    reserves = result["scenario_reserve"]
    samples = reserve_samples(reserves.values, rules.error_factor)
    reserve, capital = samples["cte70"][-1], samples["capital"][-1]
    excess = reserve - float(result["surrender_value"])
    return {"reserve": reserve, "reserve_excess": excess, "reserve_capital": capital}
