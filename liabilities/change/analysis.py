"""The analysis of change: each measure valued at each step of the walk."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from esg.arrays import Floats
from esg.core.errors import InputError, warn
from esg.core.parallel import Executor, threaded
from esg.core.variables import Variable
from liabilities.accounting.movement import roll_benefits
from liabilities.change.measures import Sample, value
from liabilities.change.movements import AMOUNTS, amounts, movements
from liabilities.change.prediction import MARKET_STEPS, predict
from liabilities.change.valuation import Resolved, Valuation
from liabilities.change.walk import STEPS, Walk
from liabilities.inputs import CUBE
from liabilities.risk.revaluation import BOOK, estimated, require_risk_neutral, warn_of_horizon
from liabilities.risk.settings import Greeks

_BY_LINE = ("measure", "line")
_VARIABLES = (
    Variable("measure", ("measure",), "text", "Measure", "The figure whose change is analysed"),
    Variable("line", ("line",), "text", "Product", "Each product, followed by the whole book"),
    Variable("step", ("step",), "text", "Step", "The steps, in the order in which they are taken"),
    Variable("step_name", ("step",), "text", "Step", "What the step makes actual"),
    Variable("time_part", ("time_part",), "text", "Part", "A part of the time step"),
    Variable("time_split", ("time_part", "line"), "money", "Change", "The time step of net cost, by part"),
    Variable("count", ("step",), "count", "Count", "The step's change in the number of policies"),
    Variable("account_value", ("step",), "money", "Account value", "The step's change in the accounts"),
    Variable("benefit_base", ("step",), "money", "Benefit base", "The step's change in the benefit bases"),
)
_OPENING = Variable("opening", _BY_LINE, "money", "Opening", "The measure on the opening inputs")
_CLOSING = Variable("closing", _BY_LINE, "money", "Closing", "The measure on the closing inputs")
_CHANGE = Variable("change", ("measure", "step", "line"), "money", "Change", "The step's change in it")
_PREDICTED = Variable(
    "predicted", ("step", "line"), "money", "Predicted", "The change in net cost by the opening greeks"
)


@dataclass(frozen=True)
class Rollforward:
    """The result of `rollforward`."""

    figures: xr.Dataset
    policies: pd.DataFrame
    reconciliation: pd.DataFrame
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
        `figures` has `opening` and `closing` by `measure` and `line`, `change` also by `step`, and the
        greeks' `predicted` changes in net cost, each with a `_std_error`. The measures are `net_cost` and,
        if both valuations ask for them, `best_estimate`, `charge_RISK`, `reserve` and `reserve_capital`.
        `policies` lists those that left, arrived or changed oddly, and `reconciliation` totals them.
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
    walk = Walk(*with_shared_measures(opening, closing), order)
    for message in dict.fromkeys((*walk.opening.book.warnings, *walk.closing.book.warnings)):
        warn(message)
    return analyse(walk, greeks or Greeks(), Executor(threaded(threads)), CUBE)


def with_shared_measures(opening: Valuation, closing: Valuation) -> tuple[Valuation, Valuation]:
    """Leave out a measure that only one of the valuations asks for."""
    for name in ("solvency", "reserves", "market_risk_benefits"):
        if (getattr(opening, name) is None) != (getattr(closing, name) is None):
            warn(f"only one of the valuations has {name}, so that is not rolled forward")
            opening, closing = replace(opening, **{name: None}), replace(closing, **{name: None})  # type: ignore[arg-type]
    return opening, closing


def analyse(walk: Walk, greeks: Greeks, executor: Executor, place: str) -> Rollforward:
    """Value every state of the walk. Messages call the scenarios `place`."""
    if walk.opening.inputs.solvency:
        require_risk_neutral(walk.opening.source, "solvency")
    warn_of_horizon(walk.closing.book, "the figures that are rolled forward")
    products = list(dict.fromkeys([*walk.opening.book.products, *walk.closing.book.products]))
    advance = executor.progress(f"Rolling forward on {place.removeprefix('scenarios.')}", len(STEPS) + 1)
    benefits = roll_benefits(walk, executor.map) if walk.opening.inputs.market_risk_benefits else None
    samples = [value(walk.opening, products, executor, place)]
    totals = [_totals(walk.opening)]
    advance(1)
    previous: Resolved | None = walk.opening
    for _, state in walk.states():
        if state is None:
            samples.append({name: Sample(0 * one.values, one.batch) for name, one in samples[0].items()})
        else:
            samples.append(samples[-1] if state is previous else value(state, products, executor, place))
        totals.append(_totals(state))
        previous = state
        advance(1)

    measures = list(samples[0])
    opening, closing = ([samples[end][name].estimate for name in measures] for end in (0, -1))
    changes = np.array(
        [[samples[k + 1][name].less(samples[k][name]) for k in range(len(STEPS))] for name in measures]
    )
    time_parts = _time_parts(walk, products, opening[0][0], changes[0, 0, 0])
    values = {
        "measure": measures,
        "line": [*products, f"{BOOK} (all products)" if BOOK in products else BOOK],
        "step": walk.steps,
        "step_name": [STEPS[step] for step in walk.steps],
        "time_part": list(time_parts),
        "time_split": list(time_parts.values()),
        **dict(zip(AMOUNTS, np.diff(totals, axis=0).T, strict=True)),
    }
    variables = {one.name: one.of(values[one.name])[one.name] for one in _VARIABLES}
    variables |= estimated(_OPENING, opening) | estimated(_CHANGE, changes) | estimated(_CLOSING, closing)
    variables |= estimated(_PREDICTED, _predictions(walk, products, changes[0], greeks, executor, place))
    figures = xr.Dataset(variables, attrs={"measure": walk.opening.source.measure})
    return Rollforward(figures, *movements(walk), walk.expected, walk.months, benefits)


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
) -> Floats:
    """The greeks are computed only if a market step moved the net cost."""
    predicted = np.full(changes.shape, np.nan)
    market = [walk.steps.index(step) for step in MARKET_STEPS]
    if walk.opening.source.measure == "risk_neutral" and walk.policies.expected:
        predicted[market] = predict(walk, products, greeks, executor, place) if changes[market].any() else 0
    return predicted
