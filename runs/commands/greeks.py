"""The greeks of net cost, by central differences on the same random numbers."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import xarray as xr

from esg.arrays import Floats
from esg.core import netcdf
from esg.core.parallel import Executor
from esg.core.variables import Variable
from esg.paths import Source
from esg.scenarios.stressed import RateShift, Shocked, lowest_vol, with_vol_shift
from esg.simulation.simulate import Simulated
from liabilities.inforce.book import Book
from liabilities.risk.revaluation import (
    Revaluer,
    by_line,
    check_assets,
    equity_indices,
    estimated,
    lines,
)
from liabilities.risk.settings import Greeks
from runs.config.sources import open_sources
from runs.config.study import Study, read_study
from runs.execution.options import Execution, ExecutionOptions, takes_execution_options
from runs.execution.projection import store_missing_results
from runs.readers.formats.documents import located
from runs.storage.files import lock_folder
from runs.storage.results import store_analysis

JUMP, VOL_POINT, BASIS_POINT = 0.01, 0.01, 0.0001
NO_VEGA = "the set is read from a file, so it cannot be simulated again at another volatility"
_BY_INDEX, _BY_KEY_RATE = ("index", "line"), ("key_rate", "line")
_FIGURES = (
    Variable("net_cost", ("line",), "money", "Net cost", "The mean present value of claims less fees"),
    Variable("delta", ("line",), "money", "Delta", "The change in net cost if all equity jumps by 1%"),
    Variable("gamma", ("line",), "money", "Gamma", "The change in delta if all equity jumps by 1%"),
    Variable("vega", ("line",), "money", "Vega", "The change in net cost for a point of equity volatility"),
    Variable("rho", ("line",), "money", "Rho", "The change in net cost for 1 bp on every rate"),
    Variable("index_delta", _BY_INDEX, "money", "Delta", "The change in net cost if one index jumps by 1%"),
    Variable("index_gamma", _BY_INDEX, "money", "Gamma", "The change in an index's delta if it jumps by 1%"),
    Variable("key_rate_rho", _BY_KEY_RATE, "money", "Rho", "The part of rho from spot rates near a maturity"),
)
_INDEX = Variable("index", ("index",), "text", "Index", "An equity index that the book's funds hold")
_KEY_RATE = Variable("key_rate", ("key_rate",), "years", "Maturity", "The maturity of a key rate")


@takes_execution_options
def greeks(
    run_file: Path | str,
    out: Path | str = "out",
    **execution: Unpack[ExecutionOptions],
) -> dict[str, dict[str, dict[str, Any]]]:
    """By risk-neutral set and product: delta, gamma, vega, rho and their parts, with standard errors.

    They are stored in `out/results/greeks` with those of the whole book, where `report` finds them.
    """
    study, out = read_study(run_file), Path(out)
    settings = study.run.tables.greeks
    study.warn_of_horizon("the greeks")
    answers = {}
    with open_sources(study) as sources:
        chosen = study.risk_neutral(sources, "a greek")
        with located(study.run.path):
            check_assets(chosen.values(), settings.bonds, "greeks.bonds")
        with lock_folder(out), Execution(**execution).start() as executor:
            for name, source in chosen.items():
                found = _greeks_on(study, name, source, settings, out, executor)
                store_analysis("greeks", found, settings.model_dump(), study, name, source, out)
                answers[name] = {one: _figures(found.sel(line=one)) for one in study.book.products}
    return answers


def _greeks_on(
    study: Study, name: str, source: Source, settings: Greeks, out: Path, executor: Executor
) -> xr.Dataset:
    indices, keys = (
        equity_indices(study.book, source, settings.bonds, f"scenarios.{name}", "greeks"),
        settings.key_rates,
    )
    base = _first_results(study, name, source, out, executor)
    pairs = 1 + len(indices) * (len(indices) > 1) + isinstance(source, Simulated) + max(len(keys), 1)
    advance = executor.progress(f"Greeks on {name}", 2 * pairs + (base is None))
    revaluer = Revaluer(executor.map, advance, f"{study.run.path}: scenarios.{name}")
    base = revaluer.net_costs(study.book, source) if base is None else base
    bumps = _Bumps(study.book, source, settings, revaluer, base)

    together = bumps.jump(indices)
    each = [bumps.jump([index]) for index in indices] if len(indices) > 1 else [together] * len(indices)
    deltas, gammas = np.reshape(each, (-1, *together.shape)).swapaxes(0, 1)
    *parts, rho = bumps.rhos()
    figures = (by_line(base, source), *together, bumps.vega(indices), rho, deltas, gammas)
    variables = lines(study.book) | _INDEX.of(indices) | _KEY_RATE.of(np.array(keys, float))
    for variable, estimates in zip(_FIGURES, (*figures, np.reshape(parts, (-1, *rho.shape))), strict=True):
        variables |= estimated(variable, estimates)
    return xr.Dataset(variables, attrs={} if isinstance(source, Simulated) else {"no_vega": NO_VEGA})


def _first_results(study: Study, name: str, source: Source, out: Path, executor: Executor) -> Floats | None:
    """Where the set's results had to be made, they serve as the unbumped projection."""
    if (path := store_missing_results(study, name, source, out, executor)) is None:
        return None
    with netcdf.open_stored(path) as results, netcdf.reading(path):
        return (results["pv_claims"] - results["pv_fees"]).transpose("product", "scenario").values


@dataclass(frozen=True)
class _Bumps:
    """Each greek comes as ((mean, standard error), line)."""

    book: Book
    source: Source
    settings: Greeks
    revaluer: Revaluer
    base: Floats

    def jump(self, indices: list[str]) -> Floats:
        """Delta and gamma."""
        up, down = (self._costs(Shocked(self.source, dict.fromkeys(indices, by))) for by in (JUMP, -JUMP))
        return np.array([by_line(one, self.source) for one in ((up - down) / 2, up + down - 2 * self.base)])

    def vega(self, indices: list[str]) -> Floats:
        """A volatility that is below one point goes down only to 0."""
        if not isinstance(self.source, Simulated):
            return np.full((2, len(self.base) + 1), np.nan)
        fall = min(VOL_POINT, lowest_vol(self.source, indices))
        up, down = (self._costs(with_vol_shift(self.source, indices, by)) for by in (VOL_POINT, -fall))
        return by_line((up - down) * VOL_POINT / (VOL_POINT + fall), self.source)

    def rhos(self) -> Iterator[Floats]:
        """The rho of each key rate, and then rho.

        The key rates join the shift one by one, and each gets what it adds. So they sum to rho exactly.
        """
        keys, so_far = self.settings.key_rates, np.zeros_like(self.base)
        for count in range(1, max(len(keys), 1) + 1):
            up, down = (self._costs(self._shifted(count, by)) for by in (BASIS_POINT, -BASIS_POINT))
            before, so_far = so_far, (up - down) / 2
            if keys:
                yield by_line(so_far - before, self.source)
        yield by_line(so_far, self.source)

    def _shifted(self, count: int, by: float) -> Source:
        keys = self.settings.key_rates or (0,)
        shift = RateShift(maturities=keys, changes=tuple(by * (place < count) for place in range(len(keys))))
        return Shocked(self.source, shift=shift, bonds=self.settings.bonds)

    def _costs(self, source: Source) -> Floats:
        return self.revaluer.net_costs(self.book, source)


def _figures(line: xr.Dataset) -> dict[str, Any]:
    """One product's greeks under flat names, such as delta_sp500 and rho_10y."""
    named = [(name, name, line) for name in ("delta", "gamma", "vega", "rho", "net_cost")]
    for index in line["index"].values:
        named += [(f"{one}_{index}", f"index_{one}", line.sel(index=index)) for one in ("delta", "gamma")]
    named += [(f"rho_{key:g}y", "key_rate_rho", line.sel(key_rate=key)) for key in line["key_rate"].values]
    figures: dict[str, Any] = {
        f"{key}{suffix}": float(part[name + suffix])
        for key, name, part in named
        for suffix in ("", "_std_error")
    }
    if reason := line.attrs.get("no_vega"):
        figures |= {"vega": None, "vega_std_error": None, "reason": f"no vega: {reason}"}
    return figures
