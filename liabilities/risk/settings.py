"""The settings of the greeks and of a stress."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, StrictBool

from esg.core.spec import Number, Spec, Years, decimal_between, increasing
from esg.models.scenario_set import Durations
from liabilities.products.behaviour import one_of

_Maturity = Annotated[str, BeforeValidator(str)]


def _maturities_as_keys(table: dict[str, float]) -> dict[str, float]:
    for key in table:
        if not key.replace(".", "", 1).isdecimal():
            raise ValueError(f"the key '{key}' is not a maturity in years, as in {{ 1 = 0.01, 20 = 0.005 }}")
    if not table or len(set(map(float, table))) < len(table):
        raise ValueError("give one maturity or more, each once")
    return dict(sorted(table.items(), key=lambda item: float(item[0])))


def by_maturity(form: Any) -> Any:
    """Validate a term that is one number of type `form`, or a table of such numbers by maturity."""
    return one_of(form, table=Annotated[dict[_Maturity, form], AfterValidator(_maturities_as_keys)])


def knots(values: float | dict[str, float]) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Return the maturities and the values of a term that is one number, or a table by maturity."""
    table = values if isinstance(values, dict) else {"0": values}
    return tuple(map(float, table)), tuple(table.values())


CostBasis = Literal["net_cost", "total"]
RateChange = Annotated[float | dict[str, float], by_maturity(Annotated[Number, decimal_between(-0.2, 0.2)])]
_Jump = Annotated[Number, decimal_between(-0.99, 1)]
_Multiplier = Annotated[Number, decimal_between(0, 10)]
_Changes = Annotated[Any, one_of(dict[str, Any])]  # a table of changes, or a spec that replaces the old one
_RISING = increasing("key_rates").func


class BondDurations(Spec):
    """The setting that every analysis with an equity or interest-rate shock shares."""

    bonds: Durations = Field(default_factory=dict)
    """Further bond funds and their durations in years, for this analysis alone. They add to the scenario
    set's own `bonds`, which apply to every analysis and are the better place for them."""


class Greeks(BondDurations):
    """The settings of `greeks`, and of the `[greeks]` table of a run file.

    Examples
    --------
    >>> Greeks(key_rates=(2, 10), bonds={"gilts": 8}).key_rates
    (2.0, 10.0)
    """

    key_rates: Annotated[
        tuple[Years, ...],
        Field(max_length=50),
        AfterValidator(lambda years: years and _RISING(years)),
    ] = (1, 5, 10, 20, 30)
    """The maturities, in years and rising, among which rho is divided. A key rate's shift falls linearly to
    zero at its neighbours, and is flat beyond the first and the last. An empty list gives only the total."""
    method: Literal["adjoint", "bump"] = "adjoint"
    """The "adjoint" method takes every first-order greek from one backward pass. "bump" projects the book
    twice for each, on the same random numbers, and serves as a check."""
    gamma: StrictBool = True
    """Whether to compute gammas. With either method they take two projections for all equity, and two for
    each of several indices."""
    basis: CostBasis = "net_cost"
    """The cost whose greeks are computed: "net_cost", which is claims less guarantee fees, or "total", which
    adds expenses and takes off charges."""


class Stress(BondDurations):
    """One stress for `stress`, or one `[stresses.NAME]` table of a run file.

    The changes under `scenarios`, `funds`, `products` and `mortality` are merged into the unstressed terms,
    key by key. A table that names another `model` or `kind` replaces the old one, and so does a spec given in
    Python. The shocks apply afterwards, just after time 0.

    Examples
    --------
    >>> crash = Stress(equity_jump=-0.3, vol_shift=0.05, lapse_multiplier=0.5)
    >>> higher_fee = Stress(products={"savings": {"guarantee_fee": 0.007}})
    >>> volatile = Stress(scenarios={"equity": {"index": {"vol": 0.3}}})
    >>> Stress(rate_shift={10: -0.005, 1: 0.01}).rate_shift
    {'1': 0.01, '10': -0.005}
    """

    basis: CostBasis = "net_cost"
    """What the stress's `change` and its changes of CTE measure: "net_cost", which is claims less guarantee
    fees, or "total", which adds expenses and takes off charges. The mean of each is always shown."""
    equity_jump: Annotated[float | dict[str, float], one_of(_Jump, table=dict[str, _Jump])] = 0.0
    """The relative jump of all equity indices, or a table of jumps by asset. -0.3 is a fall of 30%."""
    vol_shift: Annotated[Number, decimal_between(-0.9, 0.9)] = 0.0
    """The amount added to each equity index's yearly `vol`, or to the square roots of `v0` and `theta`. The
    stress is left out on external scenarios, with a warning."""
    rate_shift: RateChange = 0.0
    """The amount added to continuously compounded spot rates. A table by maturity in years is interpolated
    linearly, and is flat outside its maturities."""
    mortality_multiplier: _Multiplier = 1.0
    """The factor on every yearly death rate, which is then capped at 1. The table's last age is unchanged."""
    lapse_multiplier: _Multiplier = 1.0
    """The factor on every yearly rate of lapse and of partial surrender (`excess_withdrawal`), including
    those in the policy table. The rate is capped at 1 before any dynamic multiplier applies."""
    scenarios: dict[str, _Changes] = Field(default_factory=dict)
    """Changes to scenario sets, by name. In memory there is only the cube's set, so the name may be left out.
    `measure`, `count`, `steps_per_year`, `seed`, `antithetic` and `sobol` cannot change."""
    funds: dict[str, _Changes] = Field(default_factory=dict)
    """Changes to funds, by name."""
    products: dict[str, _Changes] = Field(default_factory=dict)
    """Changes to products, by name. A column of the policy table still overrides a product's term."""
    mortality: _Changes = Field(default_factory=dict)
    """Changes to mortality. Keys beside `male` and `female` apply to both sexes. In memory they are the terms
    of `Basis`."""
