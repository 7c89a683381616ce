"""The analysis of change: each measure valued at each step of the walk."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr

from esg.arrays import Floats
from esg.core.errors import InputError, warn
from esg.core.parallel import Executor, threaded
from esg.core.variables import Variable
from liabilities.accounting.movement import roll_benefits
from liabilities.change.differences import changed_inputs
from liabilities.change.exits import exits
from liabilities.change.mismatches import warn_of_mismatches
from liabilities.change.movements import AMOUNTS, amounts, movements
from liabilities.change.own_assets import has_own_assets
from liabilities.change.prediction import GREEKS, MARKET_STEPS, predict
from liabilities.change.steps import Step, valued_steps
from liabilities.change.valuation import Resolved, Valuation
from liabilities.change.walk import STEPS, Walk, attributed_to
from liabilities.risk.revaluation import BOOK, estimated, require_risk_neutral, warn_of_horizon
from liabilities.risk.settings import Greeks

_BY_LINE = ("measure", "line")
_VARIABLES = (
    Variable("measure", ("measure",), "text", "Measure", "The figure whose change is analysed"),
    Variable("line", ("line",), "text", "Product", "Each product, followed by the whole book"),
    Variable("step", ("step",), "text", "Step", "The steps, in the order in which they are taken"),
    Variable("step_name", ("step",), "text", "Step", "What the step makes actual"),
    Variable("part_step", ("part",), "text", "Step", "The step that the part belongs to"),
    Variable("part_name", ("part",), "text", "Part", "A part of a step, such as a change of rules"),
    Variable("greek", ("greek",), "text", "Greek", "A term of the prediction"),
    Variable("predicted_by_greek", ("greek", "line"), "money", "Predicted", "The prediction, by term"),
    Variable("time_part", ("time_part",), "text", "Part", "A part of the time step"),
    Variable("time_split", ("time_part", "line"), "money", "Change", "The time step of net cost, by part"),
    Variable("count", ("step",), "count", "Count", "The step's change in the number of policies"),
    Variable("account_value", ("step",), "money", "Account value", "The step's change in the accounts"),
    Variable("benefit_base", ("step",), "money", "Benefit base", "The step's change in the benefit bases"),
)
_OPENING = Variable("opening", _BY_LINE, "money", "Opening", "The measure on the opening inputs")
_CLOSING = Variable("closing", _BY_LINE, "money", "Closing", "The measure on the closing inputs")
_CHANGE = Variable("change", ("measure", "step", "line"), "money", "Change", "The step's change in it")
_PART = Variable("part_change", ("measure", "part", "line"), "money", "Change", "The part's change in it")
_PREDICTED = Variable(
    "predicted", ("step", "line"), "money", "Predicted", "The change in net cost by the opening greeks"
)


@dataclass(frozen=True)
class Rollforward:
    """The result of `rollforward`."""

    figures: xr.Dataset
    policies: pd.DataFrame
    reconciliation: pd.DataFrame
    exits: pd.DataFrame
    inputs: pd.DataFrame
    expected: Valuation
    months: int
    market_risk_benefits: xr.Dataset | None = None


def rollforward(
    opening: Valuation,
    closing: Valuation,
    *,
    order: Sequence[str] | None = None,
    greeks: Greeks | None = None,
    threads: int | None = None,
) -> Rollforward:
    """Explain the change from an opening valuation to a closing one, in steps on the same random numbers.

    The steps are `time`, `decrements`, `new_business`, `fund_returns`, `rates`, `volatility`, `assumptions`,
    `terms` and `other`. They add up to the change in each measure.

    Parameters
    ----------
    opening, closing : Valuation
        The inputs at each date. Policies are matched by `policy_id`, and products and funds by name.
    order : sequence of str, optional
        The steps to take straight after `time`. The rest follow in their usual order, and `other` is last.
    greeks : Greeks, optional
        The settings of the opening greeks, which predict the market steps on risk-neutral scenarios.
    threads : int, optional
        The largest number of threads to use. Results do not depend on it.

    Returns
    -------
    Rollforward
        `figures` has `opening` and `closing` by `measure` and `line`, `change` also by `step`, `part_change`
        by `part` of a step, and the greeks' `predicted` changes in net cost, each with a `_std_error`. The
        measures are `net_cost` and, with treaties, `retained_net_cost`. If both valuations have `solvency`:
        `best_estimate`, `risk_margin`, `technical_provisions`, `scr`, `scr_charge_RISK`, `operational_risk`
        and, given assets, `own_funds` and `solvency_ratio`. If both have `reserves`: `reserve`,
        `reserve_excess` over the surrender value, and `reserve_capital`.
        `policies` lists those that left, arrived or changed oddly, and `reconciliation` totals them.
        `exits` has actual and expected deaths and lapses, and `inputs` the settings that each step changes.
        `expected` is the closing `Valuation` that would leave only the time step, `months` later.
        `market_risk_benefits` has their `amount` by `item` and `line`, if both valuations ask for them.

    Examples
    --------
    >>> import dataclasses, assets, esg, liabilities, pandas as pd
    >>> market = esg.ScenarioSet(
    ...     measure="risk_neutral", count=256, rates=esg.ConstantRate(rate=0.03),
    ...     equity={"index": esg.BlackScholes(vol=0.2)},
    ... )
    >>> policies = pd.DataFrame(
    ...     [{"policy_id": "1", "product": "gmab", "fund": "equity", "account_value": 100, "term": 3}]
    ... )
    >>> opening = liabilities.Valuation(
    ...     policies, market,
    ...     products={"gmab": liabilities.GuaranteedFund()}, funds={"equity": assets.FixedMix(weight=1)},
    ... )
    >>> closing = dataclasses.replace(opening, scenarios=market.replace(rates=esg.ConstantRate(rate=0.04)))
    >>> change = rollforward(opening, closing).figures["change"].sel(measure="net_cost", line="gmab")
    >>> change.step.values[change != 0].tolist()
    ['rates']
    """
    for name, given in (("opening", opening), ("closing", closing)):
        if not isinstance(given, Valuation):
            raise InputError(f"{name}: must be a liabilities.Valuation, not {type(given).__name__}")
    walk = Walk(opening, closing, order)
    for name, state in zip(walk.names, (walk.opening, walk.closing), strict=True):
        for message in state.book.warnings:
            warn(f"{name}: {message}")
    warn_of_mismatches(walk)
    return analyse(walk, greeks or Greeks(), Executor(threaded(threads)))


def analyse(walk: Walk, greeks: Greeks, executor: Executor) -> Rollforward:
    """Value every state of the walk."""
    place = walk.place
    ends = walk.opening, walk.closing
    if walk.opening.inputs.solvency:
        require_risk_neutral(walk.opening.source, "solvency")
    for name, state in zip(walk.names, ends, strict=True):
        with attributed_to(name):
            warn_of_horizon(state.book, "the figures that are rolled forward")
    with attributed_to(walk.names[1]):
        left = exits(walk)
    products = list(dict.fromkeys([*walk.opening.book.products, *walk.closing.book.products]))
    advance = executor.progress(f"Rolling forward on {place.removeprefix('scenarios.')}", len(STEPS) + 1)
    benefits = roll_benefits(walk, executor.map) if walk.opening.inputs.market_risk_benefits else None
    steps = []
    for step in valued_steps(walk, products, executor, place):
        steps.append(step)
        advance(1)

    unfunded = () if any(has_own_assets(one.inputs) for one in ends) else ("own_funds", "solvency_ratio")
    measures = [name for name in steps[0].samples if name not in unfunded]
    opening, closing = ([steps[end].samples[name].estimate for name in measures] for end in (0, -1))
    changes = np.array(
        [[now.samples[name].less(was.samples[name]) for was, now in pairwise(steps)] for name in measures]
    )
    time_parts = _time_parts(walk, products, opening[0][0], changes[0, 0, 0])
    predicted, by_greek = _predictions(walk, products, changes[0], greeks, executor, place)
    values = {
        "measure": measures,
        "line": [*products, f"{BOOK} (all products)" if BOOK in products else BOOK],
        "step": walk.steps,
        "step_name": [STEPS[step] for step in walk.steps],
        "part_step": np.array([step.name for step in steps for _ in step.parts], str),
        "part_name": np.array([part for step in steps for part in step.parts], str),
        "greek": GREEKS,
        "predicted_by_greek": by_greek,
        "time_part": list(time_parts),
        "time_split": list(time_parts.values()),
        **dict(zip(AMOUNTS, np.diff([_totals(step.state) for step in steps], axis=0).T, strict=True)),
    }
    variables = {one.name: one.of(values[one.name])[one.name] for one in _VARIABLES}
    variables |= estimated(_OPENING, opening) | estimated(_CHANGE, changes) | estimated(_CLOSING, closing)
    variables |= estimated(_PART, [_part_changes(steps, name) for name in measures])
    variables |= estimated(_PREDICTED, predicted)
    figures = xr.Dataset(variables, attrs={"measure": walk.opening.source.measure})
    inputs = changed_inputs(steps, walk)
    return Rollforward(figures, *movements(walk), left, inputs, walk.expected, walk.months, benefits)


def _part_changes(steps: list[Step], measure: str) -> Floats:
    """(part, (mean, standard error), line)."""
    changes = [
        after[measure].less(before[measure])
        for earlier, step in pairwise(steps)
        for before, after in pairwise([earlier.samples, *step.parts.values()])
    ]
    return np.reshape(changes, (len(changes), *steps[0].samples[measure].estimate.shape))


def _totals(state: Resolved | None) -> Floats:
    return amounts(state)[list(AMOUNTS)].sum().to_numpy() if state else np.zeros(len(AMOUNTS))


def _time_parts(walk: Walk, products: list[str], opening: Floats, change: Floats) -> dict[str, Floats]:
    """Collecting a fee raises net cost, and paying a claim lowers it. The rest is mostly time value."""
    product = amounts(walk.opening)["product"].to_numpy()
    flows = walk.period.flows.groupby(product).sum().reindex(products, fill_value=0)
    fees, claims = (np.append(flows[name], flows[name].sum()) for name in ("fees", "claims"))
    parts = {"interest": opening * (walk.period.accumulation - 1), "fees": fees, "claims": 0 - claims}
    return parts | {"rest": change - sum(parts.values())}


def _predictions(
    walk: Walk, products: list[str], changes: Floats, greeks: Greeks, executor: Executor, place: str
) -> tuple[Floats, Floats]:
    """As `predict`, for every step. The greeks are computed only if a market step moved the net cost."""
    predicted, by_greek = np.full(changes.shape, np.nan), np.zeros((len(GREEKS), len(products) + 1))
    market = [walk.steps.index(step) for step in MARKET_STEPS]
    if walk.opening.source.measure == "risk_neutral" and walk.policies.expected:
        predicted[market] = 0
        if changes[market].any():
            with attributed_to(walk.names[0]):
                predicted[market], by_greek = predict(walk, products, greeks, executor, place)
    return predicted, by_greek
