"""The parts of a step, so that a change of method or of the insurer's assets stands apart from the rest."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from assets.general_account.own_assets import check_own_assets
from esg.core.errors import InputError
from esg.models.curve import Curve
from esg.models.extrapolation import Extrapolation
from esg.models.scenario_set import ScenarioSet
from liabilities.change.exits import after_deaths
from liabilities.change.own_assets import with_assets_of
from liabilities.change.valuation import Resolved, Valuation
from liabilities.change.walk import Walk, are_same

# A part's name, and the inputs after it, or None if it does not apply.
_Part = tuple[str, Valuation | None]


def parts_of(step: str, before: Resolved, after: Resolved, walk: Walk) -> list[tuple[str, Resolved]]:
    """Name each part that changes an input, with the state after it. A step that is all of a piece has none.

    A part whose state cannot be valued is merged with the next.
    """
    if step not in _SPLITS or before is after:
        return []
    *earlier, (last_name, _) = _SPLITS[step](before.inputs, after.inputs, walk)
    parts: list[tuple[str, Resolved]] = []
    previous = before.inputs
    for name, inputs in earlier:
        if inputs is None or are_same(inputs, previous):
            continue
        if are_same(inputs, after.inputs):
            return [*parts, (name, after)]
        if _can_be_valued(state := Resolved(inputs)):
            parts.append((name, state))
            previous = inputs
    return [*parts, (last_name, after)] if parts or step in ("assumptions", "terms", "other") else []


def _decrements(before: Valuation, after: Valuation, walk: Walk) -> list[_Part]:
    policies = after_deaths(before.policies, walk)
    died = None if policies is None else replace(before, policies=policies)
    return [("Deaths", died), ("Lapses and the start of withdrawals", after)]


def _rates(before: Valuation, after: Valuation, walk: Walk) -> list[_Part]:
    opened, was, now = (_curve(one) for one in (walk.opening.market, before.scenarios, after.scenarios))
    extrapolated = None
    if opened and was and now and now.extrapolation and _method(now) != _method(opened):
        assert isinstance(before.scenarios, ScenarioSet)
        rates = before.scenarios.rates.replace(curve=_extrapolated_as(was, now.extrapolation, now.maturities))
        extrapolated = replace(before, scenarios=before.scenarios.replace(rates=rates))
    return [("Method of extrapolation", extrapolated), ("Market rates", after)]


def _assumptions(before: Valuation, after: Valuation, walk: Walk) -> list[_Part]:
    products = {
        name: one.model_copy(update={"mortality": after.products.get(name, one).mortality})
        for name, one in before.products.items()
    }
    was, now = (one.solvency.rules if one.solvency else None for one in (before, after))
    return [
        ("Mortality", replace(before, mortality=after.mortality, products=products)),
        ("Behaviour and other assumptions", replace(after, solvency=before.solvency)),
        ("Solvency II settings" if was == now else f"Solvency II rules, from {was} to {now}", after),
    ]


def _terms(before: Valuation, after: Valuation, walk: Walk) -> list[_Part]:
    return [("Products and funds", replace(after, reinsurance=before.reinsurance)), ("Reinsurance", after)]


def _other(before: Valuation, after: Valuation, walk: Walk) -> list[_Part]:
    with_old_assets = with_assets_of(after, before)
    sampling = {key: getattr(before, key) for key in ("scenarios", "horizon_years", "control_variates")}
    return [
        ("Policy data", replace(with_old_assets, **sampling)),
        ("Scenarios and horizon", with_old_assets),
        ("Own assets against expected", after),
    ]


_SPLITS: dict[str, Callable[[Valuation, Valuation, Walk], list[_Part]]] = {
    "decrements": _decrements,
    "rates": _rates,
    "assumptions": _assumptions,
    "terms": _terms,
    "other": _other,
}


def _can_be_valued(state: Resolved) -> bool:
    try:
        source = state.source
        if state.inputs.solvency:
            check_own_assets(state.inputs.solvency.assets, source, list(source.assets))
    except InputError:
        return False
    return True


def _curve(market: object) -> Curve | None:
    return getattr(market.rates, "curve", None) if isinstance(market, ScenarioSet) else None


def _method(curve: Curve) -> tuple | None:
    if (method := curve.extrapolation) is None:
        return None
    weights = {at: share for at, share in zip(method.liquid_maturities, method.weights, strict=True) if share}
    return method.ufr, method.alpha, method.first_smoothing_point, weights


def _extrapolated_as(curve: Curve, method: Extrapolation, maturities: tuple[float, ...]) -> Curve:
    """Extrapolate by `method` from the curve's own rates at the method's liquid maturities."""
    liquid, own = np.array(method.liquid_maturities), curve.extrapolation
    rates = own.basic_rates(liquid) if own else -np.log(curve.discount(liquid)) / liquid
    method = method.replace(
        liquid_rates=np.expm1(rates).tolist(), volatility_adjustment=own.volatility_adjustment if own else 0
    )
    spot_rates = np.expm1(method.spot_rates(np.array(maturities)))
    return Curve(maturities=maturities, rates=spot_rates.tolist(), extrapolation=method)
