"""The value and gap risk of a guarantee on a CPPI portfolio."""

from typing import Any

from assets.cppi.cascade import pide
from assets.cppi.closed_form import closed_form
from assets.cppi.simulation import monte_carlo
from assets.cppi.terms import CppiGuarantee, Figures


def price_cppi(contract: CppiGuarantee, threads: int | None = None) -> dict[str, Any]:
    """Price the guarantee by the contract's method. `CppiGuarantee` defines the figures returned."""
    match contract.method:
        case "monte_carlo":
            return monte_carlo(contract, threads)
        case "closed_form":
            return _all_figures(contract, closed_form(contract), min_probability=0.0)
        case "pide":
            figures, error, convergence = pide(contract)
            results = _all_figures(contract, figures, min_probability=1e-9)
            return results | {"error_estimate": error, "convergence": convergence}


def _all_figures(contract: CppiGuarantee, figures: Figures, min_probability: float) -> dict[str, Any]:
    """Add the upside, by put-call parity, and the expected shortfall.

    The expected shortfall is None if the gap probability is too small for the method to resolve.
    """
    value, probability, delta = figures
    discount = float(contract.rates.discount(contract.maturity))
    return {
        "value": value,
        "upside": max(value + contract.wealth - contract.floor * discount, 0.0),
        "gap_probability": probability,
        "delta": delta,
        "expected_shortfall": value / discount / probability if probability > min_probability else None,
    }
