"""A hedging programme, run on each scenario set."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from assets.hedging.instruments import check_instrument
from assets.hedging.programme import HedgeProgramme
from assets.hedging.trading import HedgePortfolio
from assets.hedging.valuation_dates import HedgeMarket
from esg.arrays import Floats
from esg.core.errors import InputError
from esg.core.parallel import Executor
from esg.models.scenario_set import ScenarioSet
from esg.paths import Paths, Source
from esg.simulation.simulate import Simulated
from liabilities.hedging.fit import fit_segment, pricing_model
from liabilities.hedging.state import Segment
from liabilities.hedging.valuation import Valuation
from liabilities.inforce.book import Book
from liabilities.outputs.totals import Totals
from runs.config.study import Study
from runs.readers.formats.documents import located


@dataclass(frozen=True)
class Hedger:
    """A programme with the fitted greeks that it trades on."""

    book: Book
    programme: HedgeProgramme
    valuation: Valuation

    def desk(self, paths: Paths) -> HedgePortfolio:
        market = HedgeMarket.of(paths, self.book.months, self.programme.dates_per_year)
        held = sum(fit.segment.mix(paths.assets, market.rows) for fit in self.valuation.fits)
        return HedgePortfolio(self.programme, market, np.flatnonzero(held).tolist())

    def gains(self, paths: Paths, totals: Totals) -> Floats:
        """The whole book's hedge gains less costs, (month, scenario), discounted to time 0.

        `totals` are `project_paths(book, paths, period=1)`.
        """
        desk = self.desk(paths)
        trades = desk.trade(self.valuation.along(desk.market, totals=totals).greeks)
        return (trades.gains - trades.costs).reshape(self.book.months, desk.market.per_month, -1).sum(axis=1)


def prepare_hedge(study: Study, name: str, source: Source) -> Callable[[Executor], Hedger]:
    """Refuse a `[hedge]` table that cannot run on this set. What is returned fits the greeks."""
    programme = study.run.tables.hedge
    with located(study.run.path, f"scenarios.{name}"):
        model = _checked(programme, source)
    return partial(_fit, study.book, programme, pricing_model(model, 1), name)


def _checked(programme: HedgeProgramme, source: Source) -> ScenarioSet:
    first = None if isinstance(source, Simulated) else source.paths(range(1))
    if (model := source.model) is None or (first and (first.variance is None or first.short_rate is None)):
        raise InputError(
            "a hedge needs the model behind the scenarios, which those made elsewhere do not have"
        )
    if (steps := round(1 / source.times[1])) % programme.dates_per_year:
        raise InputError(
            f"hedge.rebalances_per_year is {programme.rebalances_per_year}, so steps_per_year must be a "
            f"multiple of that, not {steps}"
        )
    for greek, instrument in programme.legs.items():
        for asset, equity in model.risky_assets.items():
            try:
                check_instrument(instrument, model.rates, equity)
            except InputError as error:
                raise InputError(f"hedge.{greek} on {asset}: {error}") from None
    return model


def _fit(book: Book, programme: HedgeProgramme, model: ScenarioSet, name: str, executor: Executor) -> Hedger:
    segments = [Segment.of(book, place) for place in range(len(book.segments))]
    advance, fits = executor.progress(f"Fitting value and greeks for {name}", len(segments)), []
    for fit in executor.map(partial(fit_segment, model, programme.fit_count), segments):
        fits.append(fit)
        advance(1)
    return Hedger(book, programme, Valuation(fits, gamma=programme.gamma is not None))
