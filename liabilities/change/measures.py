"""The figures that are valued at each step, scenario by scenario, so that their changes can be paired."""

from typing import NamedTuple

import numpy as np

from assets.general_account.portfolio import GeneralAccount, check_account
from esg.arrays import Floats, Ints
from esg.core.parallel import Executor, silent
from esg.estimate import mean_and_error
from liabilities.capital.solvency_assessment import assess_solvency
from liabilities.capital.statutory import calculate_reserves, reserve_samples
from liabilities.change.valuation import Resolved
from liabilities.engine.tasks import finite, net_costs
from liabilities.hedging.hedger import fit_hedger, hedging_model
from liabilities.inputs import pricing_set
from liabilities.outputs.control_variates import can_control

_RESERVES = {"cte70": "reserve", "capital": "reserve_capital"}


class Sample(NamedTuple):
    """Values by (line, scenario), whose means are a measure. The last line is the whole book."""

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


def value(state: Resolved, products: list[str], executor: Executor, place: str) -> dict[str, Sample]:
    """Value each measure that the state asks for, with a line for each of `products`."""
    book, source, inputs = state.book, state.source, state.inputs
    executor = Executor(executor.map, silent)
    controlled = inputs.control_variates and can_control(source, place)
    costs = net_costs(book, source, executor.map, lambda tasks: None, controlled=controlled)
    by_product = {"net_cost": finite(costs, place)}
    if inputs.solvency:
        assess_solvency(book, source, inputs.products, inputs.solvency, executor, place, by_product)
    samples = {}
    for name, values in by_product.items():
        lines = np.zeros((len(products) + 1, source.count))
        lines[[products.index(product) for product in book.products]] = values
        lines[-1] = lines.sum(axis=0)
        samples[name] = Sample(lines, source.batch)
    if inputs.reserves:
        for name, values in _reserves(state, executor, place).items():
            lines = np.full((len(products) + 1, source.count), np.nan)  # A reserve is the whole book's.
            lines[-1] = values
            samples[name] = Sample(lines, source.batch)
    return samples


def _reserves(state: Resolved, executor: Executor, place: str) -> dict[str, Floats]:
    """With a hedge, the reserve is the blend of the hedged and the unhedged ones."""
    book, source, rules, programme = state.book, state.source, state.inputs.reserves, state.inputs.programme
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
    return {name: samples[key][-1] for key, name in _RESERVES.items()}
