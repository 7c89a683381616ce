"""The standard formula's market shocks, applied to a scenario set and to the insurer's own assets."""

from typing import NamedTuple

import numpy as np

from assets.general_account.own_assets import OwnAssets, bonds_value, hedges_value
from esg.arrays import Floats
from esg.core.parallel import Mapper
from esg.models.curve import Curve
from esg.models.derived_rates import RateShift
from esg.models.extrapolation import Extrapolation
from esg.paths import Source
from esg.scenarios.stressed import Shocked
from liabilities.capital.settings import Solvency


class MarketShock(NamedTuple):
    """The relative moves of type 1 and type 2 equity, and the shift of rates."""

    type_1: float = 0
    type_2: float = 0
    shift: RateShift | None = None

    def jumps(self, indices: list[str], settings: Solvency) -> dict[str, float]:
        moves = {index: self.type_2 if index in settings.type_2 else self.type_1 for index in indices}
        return {index: move for index, move in moves.items() if move}

    def applied(self, source: Source, indices: list[str], settings: Solvency) -> Source | None:
        """The scenarios after the shock, or None if it moves neither rates nor any of `indices`."""
        if self.shift:
            return Shocked(source, shift=self.shift, bonds=settings.bonds)
        return Shocked(source, jumps) if (jumps := self.jumps(indices, settings)) else None


def extrapolation_of(source: Source) -> Extrapolation | None:
    """How the set's curve was extrapolated, if by the 2027 method and if its rates were not edited since."""
    curve = getattr(source.model.rates, "curve", None) if source.model else None
    if not isinstance(curve, Curve) or curve.extrapolation is None:
        return None
    expected = np.expm1(curve.extrapolation.spot_rates(np.array(curve.maturities)))
    return curve.extrapolation if np.allclose(curve.rates, expected, rtol=0, atol=1e-9) else None


def market_shocks(
    settings: Solvency, source: Source, maturities: Floats, rates: Floats
) -> dict[str, MarketShock]:
    """The shocks to a set whose continuously compounded spot rates are `rates`."""
    shocks = {
        "equity_type_1": MarketShock(type_1=-(settings.equity_type_1 + settings.symmetric_adjustment)),
        "equity_type_2": MarketShock(type_2=-(settings.equity_type_2 + settings.symmetric_adjustment)),
    }
    for name, changes in settings.rate_changes(maturities, rates, extrapolation_of(source)).items():
        shocks[name] = MarketShock(shift=RateShift(maturities=tuple(maturities), changes=tuple(changes)))
    return shocks


def holdings(
    assets: OwnAssets, source: Source, shock: MarketShock, settings: Solvency, mapper: Mapper
) -> Floats:
    """The value of the insurer's cash, bonds, equity and hedges after the shock, by (holding, scenario)."""
    shocked = shock.applied(source, assets.indices, settings) or source
    equity = assets.equity_type_1 * (1 + shock.type_1) + assets.equity_type_2 * (1 + shock.type_2)
    hedges = hedges_value(assets, shocked, shock.jumps(assets.indices, settings), mapper)
    return np.array(np.broadcast_arrays(assets.cash or 0.0, bonds_value(assets, shocked), equity, hedges))
