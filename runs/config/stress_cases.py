"""One `[stresses.NAME]` table, checked and turned into a book and its scenario sets."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from esg.core.errors import InputError, suggest, warn
from esg.models.scenario_set import ScenarioSet
from esg.paths import Source
from esg.scenarios.stressed import RateShift, Shocked, lowest_vol, with_vol_shift
from esg.simulation.simulate import Simulated
from liabilities.inforce.book import Book
from liabilities.risk.assumption_shocks import with_lapses, with_mortality
from liabilities.risk.revaluation import check_assets, equity_indices, warn_of_annuities
from liabilities.risk.settings import Stress, knots
from runs.config.run_file import run_file_of
from runs.config.scenario_tables import merged
from runs.config.sources import open_sources
from runs.config.study import Study
from runs.readers.formats.documents import located, read_toml
from runs.readers.mortality.basis import read_mortality

_NAMED = ("scenarios", "funds", "products")


class StressCase:
    """Making one refuses whatever would fail later."""

    def __init__(self, study: Study, name: str, stress: Stress, sources: dict[str, Source]) -> None:
        self.name, self.stress, self._base, self._sources = name, stress, study, sources
        self._key = f"stresses.{name}"
        with located(study.run.path):
            check_assets(sources.values(), stress.bonds, f"{self._key}.bonds")
            if isinstance(stress.equity_jump, dict):
                check_assets(sources.values(), stress.equity_jump, f"{self._key}.equity_jump")
        with self._refusing():
            self._study = _overridden(study, stress)
            self.book = _shocked(self._study.book, stress)
        if stress.mortality or stress.mortality_multiplier != 1:
            warn_of_annuities(self.book, self._key)
        for product, changes in stress.products.items():
            self._warn_of_own_terms(product, changes)
        for set_name in sources:
            with self.on(set_name) as source:
                if source is None:
                    warn(
                        f"{self._key} is left out on {set_name}: vol_shift needs a set that is simulated here"
                    )

    @contextmanager
    def on(self, name: str) -> Iterator[Source | None]:
        """The set `name` under the stress, or None if the stress cannot be applied to it."""
        study, source = self._study, self._sources[name]
        with ExitStack() as files:
            with self._refusing():
                if isinstance(source, Simulated) or study.run.sets[name] != self._base.run.sets[name]:
                    source = files.enter_context(open_sources(study, [name]))[name]
                study.check_source(name, source)
                _check_same_numbers(name, self._sources[name], source, study)
                shocked = self._market(name, source)
            yield shocked

    def _market(self, name: str, source: Source) -> Source | None:
        stress, jumps = self.stress, self.stress.equity_jump
        if not (jumps or stress.vol_shift or stress.rate_shift):
            return source
        indices = equity_indices(self.book, source, stress.bonds, f"scenarios.{name}", self._key)
        if stress.vol_shift:
            if not isinstance(source, Simulated):
                return None
            if (lowest := lowest_vol(source, indices)) + stress.vol_shift < -1e-12:
                raise InputError(f"vol_shift takes a volatility of {lowest:.4g} in scenarios.{name} below 0")
            source = with_vol_shift(source, indices, stress.vol_shift)
        maturities, changes = knots(stress.rate_shift)
        shift = RateShift(maturities=maturities, changes=changes)
        return Shocked(
            source, jumps if isinstance(jumps, dict) else dict.fromkeys(indices, jumps), shift, stress.bonds
        )

    def _warn_of_own_terms(self, product: str, changes: dict[str, Any]) -> None:
        frame = self._base.policies.frame
        terms = [*changes]
        for rider, table in changes.items():
            if isinstance(table, dict):
                terms += [*table, *(f"{rider}_{term}" for term in table)]
        rows = frame[frame["product"] == product]
        for column in rows.columns.intersection(terms):
            if count := rows[column].notna().sum():
                warn(
                    f"{self._key} does not reach {count:,} of {product}'s rows, which have their own {column}"
                )

    @contextmanager
    def _refusing(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            path = f"{self._base.run.path}: "
            causes = [f"{path}{self._key}: {line.removeprefix(path)}" for line in str(error).splitlines()]
            raise InputError("\n".join(causes)) from None


def _overridden(study: Study, stress: Stress) -> Study:
    changes = stress.model_dump(include={*_NAMED, "mortality"}, exclude_defaults=True)
    if not changes:
        return study
    document, path = read_toml(study.run.path), study.run.path
    for table in _NAMED:
        known = document.get(table, {})
        for name in sorted(changes.get(table, {}).keys() - known.keys()):
            raise InputError(f"the run file has no table {table}.{name}; {suggest(name, known)}")
    run = run_file_of(merged(document, changes), path)
    mortality = read_mortality(run.tables.mortality, path)[0] if stress.mortality else study.mortality
    return replace(study, run=run, mortality=mortality, warnings=[])


def _shocked(book: Book, stress: Stress) -> Book:
    book = with_mortality(book, stress.mortality_multiplier)
    if stress.lapse_multiplier == 1:
        return book
    return with_lapses(book, lambda rates: rates * stress.lapse_multiplier)


def _check_same_numbers(name: str, base: Source, stressed: Source, study: Study) -> None:
    differs = {
        "measure": base.measure != stressed.measure,
        "count": base.count != stressed.count,
        "steps_per_year": not np.isclose(base.times[1], stressed.times[1]),
    }
    if isinstance(study.run.sets[name], ScenarioSet):
        keys = ("seed", "antithetic", "sobol")
        differs |= {key: getattr(base.model, key) != getattr(stressed.model, key) for key in keys}
    for key in filter(differs.get, differs):
        raise InputError(f"scenarios.{name}.{key}: cannot change, as a stress keeps the same random numbers")
