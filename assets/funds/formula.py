"""A fund whose rule is written by the user, in NumPy."""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any, Literal, Self, SupportsIndex

from numpy.typing import ArrayLike
from pydantic import StrictBool, model_validator

from assets.funds.formula_step import FundStep
from assets.funds.terms import FundTerms
from esg.core.spec import NonNegative
from esg.core.user_code import pickled_with_source


class FormulaFund(FundTerms):
    """The base class of a fund's rule written in NumPy. A subclass adds its own terms, and `allocate`.

    The rule is written for one scenario, but runs on many at once: each random value is an array by scenario,
    so choose with `np.where` and not with `if`. It sees nothing later than the step that it decides. Fees,
    rebalancing dates, the band and transaction costs apply as they do to every fund.

    Examples
    --------
    >>> import numpy as np
    >>> import assets, esg
    >>> class StopLoss(assets.FormulaFund):
    ...     limit: float = 0.2
    ...
    ...     def start(self, s):
    ...         s.peak = 1.0
    ...
    ...     def allocate(self, s, m):
    ...         s.peak = np.maximum(s.peak, m.price)
    ...         return np.where(m.price > (1 - self.limit) * s.peak, 1, 0)
    >>> falling = esg.ScenarioSet(
    ...     measure="real_world", count=2, years=1,
    ...     rates=esg.ConstantRate(rate=0), equity={"index": esg.BlackScholes(vol=0, drift=-0.48)},
    ... )
    >>> round(float(assets.unit_prices(StopLoss(limit=0.1), esg.generate(falling))[0, -1]), 3)
    0.887
    """

    kind: Literal["formula"] = "formula"
    """Selects a rule of your own in a run file. Its class's own terms are further keys."""
    formula: str | None = None
    """In a run file, the Python file and the class, as in "funds.py:StopLoss". The path is relative to the
    run file, and reading the run file runs that Python file.
    """
    assets: tuple[str, ...] = ()
    """The names of the assets that the rule may hold. By default it may hold any asset of the scenarios."""
    long_only: StrictBool = False
    """If true, a negative weight from the rule is taken as 0."""
    max_exposure: NonNegative | None = None
    """The largest sum of the absolute weights, as a share of the fund. Weights that exceed it are scaled down
    together. By default there is no limit.
    """

    def start(self, s: SimpleNamespace) -> None:
        """Set up any state that the rule keeps from step to step, as attributes of `s`."""

    def allocate(self, s: SimpleNamespace, m: FundStep) -> ArrayLike | Mapping[str, ArrayLike]:
        """Return the target share of the fund in each asset, by name. The rest is cash.

        It is called at the start of every step, with the state `s` and the market `m`, but the fund trades
        only on its rebalancing dates. With only one asset, its weight may be returned alone.
        """
        raise NotImplementedError

    @model_validator(mode="after")
    def _check_rule(self) -> Self:
        if type(self).allocate is FormulaFund.allocate:
            raise ValueError("needs a subclass of assets.FormulaFund that defines allocate(self, s, m)")
        return self

    @property
    def asset_names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.assets))

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        return pickled_with_source(self) or super().__reduce_ex__(protocol)
