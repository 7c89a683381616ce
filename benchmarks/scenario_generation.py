"""Heston paths beside three open generators, and a stored cube beside writing the same bytes.

tailcube keeps every path in memory: prices, variances, short rates and discount factors. pyesg keeps prices
and variances, financepy only prices, and QuantLib discards each path, so no peer stores more than we do.
pyesg takes Euler steps with truncation; the others take Andersen's quadratic-exponential (QE) steps. Unless
a row says otherwise, each side must price an at-the-money put within four standard errors of the exact price.
"""

import math
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import netCDF4
import numpy as np
import pyesg
import QuantLib as ql
from financepy.models import heston as financepy_heston

import runs
from benchmarks.timing import Comparison, best_times, scaled
from esg import ConstantRate, Heston, ScenarioSet, Svjd, TailcubeWarning, Vasicek, generate, option_prices
from esg.arrays import Floats
from esg.core.parallel import threaded
from esg.estimate import mean_and_error
from esg.scenarios.cube import write_cube
from esg.simulation.simulate import Simulated

COUNT, YEARS, STEPS, RATE = 10_000, 30, 360, 0.02
FELLER_MET = Heston(v0=0.0314, kappa=0.2145, theta=0.0314, xi=0.0955, rho=-0.65)
FELLER_VIOLATED = Heston(v0=0.04, kappa=0.5, theta=0.04, xi=1, rho=-0.9)
SPX_FIT = Heston(v0=0.0266, kappa=5.87, theta=0.0595, xi=2.66, rho=-0.66)
SVJD_AND_VASICEK = ScenarioSet(
    measure="risk_neutral",
    count=COUNT,
    years=YEARS,
    rates=Vasicek(initial=0.02, mean=0.03, speed=0.3, vol=0.01),
    equity={
        "index": Svjd(
            **FELLER_MET.model_dump(exclude={"model"}),
            jump_intensity=0.45,
            jump_mean=-0.044,
            jump_vol=0.088,
        )
    },
)


Generator = Callable[[Heston, int], Floats]  # returns the final price of each of so many paths


def heston(size: float) -> Iterator[Comparison]:
    peers = {"pyesg": with_pyesg, "financepy": with_financepy, "QuantLib": with_quantlib}
    return _compare("Heston paths", FELLER_MET, peers, scaled(COUNT, size))


def heston_feller(size: float) -> Iterator[Comparison]:
    """Paths kept in memory, beside the QE peers, and then a put through `tailcube price`, beside pyesg."""
    peers = {"financepy": with_financepy, "QuantLib": with_quantlib}
    count = scaled(COUNT, size)
    yield from _compare("Heston paths, Feller condition violated", FELLER_VIOLATED, peers, count)
    yield _put_through_price("Andersen's case 1", FELLER_VIOLATED, count)
    yield _put_through_price("the default SPX fit", SPX_FIT, count)


def _put_through_price(name: str, model: Heston, count: int) -> Comparison:
    """Both sides simulate every step of the same number of paths, and average the put's payoff.

    We keep only the end of each path, which pyesg cannot do. Our time includes reading the price file, but
    neither side's includes its imports. pyesg's Euler steps can be biased here, so its price is only shown.
    """
    forward = math.exp(RATE * YEARS)
    terms = ", ".join(f"{key} = {value!r}" for key, value in model.model_dump(exclude_none=True).items())
    text = f"""[price.put]
        kind = "european"
        option = "put"
        method = "monte_carlo"
        strike = {forward}
        maturity = {YEARS}
        count = {count}
        steps_per_year = {STEPS // YEARS}
        rates = {{ model = "constant", rate = {RATE} }}
        equity = {{ {terms} }}"""

    def pyesg_put() -> float:
        return float(np.maximum(1 - with_pyesg(model, count) / forward, 0).mean())

    (exact,) = option_prices("put", [forward], YEARS, ConstantRate(rate=RATE), model)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "put.toml")
        path.write_text(text)
        put = runs.price(path, threads=1)["put"]
        assert abs(put["value"] - exact) < 4 * put["std_error"], f"we give {put['value']}, not {exact}"
        ours, theirs = best_times(lambda: runs.price(path, threads=1), pyesg_put)
    note = (
        f"{1e9 * ours / count / STEPS:.1f} ns for each path and step; the exact price is {exact:.4f}, ours "
        f"{put['value']:.4f} ± {put['std_error']:.4f} and pyesg's {pyesg_put():.4f}"
    )
    return Comparison(f"A Heston put through `tailcube price`, {name}", "pyesg", ours, theirs, note)


def _compare(work: str, model: Heston, peers: dict[str, Generator], count: int) -> Iterator[Comparison]:
    forward = np.exp(RATE * YEARS)
    (exact,) = option_prices("put", [forward], YEARS, ConstantRate(rate=RATE), model)
    generators = [with_tailcube, *peers.values()]
    for generator in generators:
        price, error = mean_and_error(np.maximum(1 - generator(model, count) / forward, 0))
        assert abs(price - exact) < 4 * error, f"{generator.__name__} gives {price}, not {exact}"
    ours, *times = best_times(*(partial(generator, model, count) for generator in generators))
    note = f"{count:,} paths; ours take {1e9 * ours / count / STEPS:.1f} ns for each path and step"
    for peer, theirs in zip(peers, times, strict=True):
        yield Comparison(work, peer, ours, theirs, note)


def with_tailcube(model: Heston, count: int) -> Floats:
    scenarios = SVJD_AND_VASICEK.replace(count=count, rates=ConstantRate(rate=RATE), equity={"index": model})
    with warnings.catch_warnings(action="ignore", category=TailcubeWarning):  # of the Feller condition
        return generate(scenarios, threads=1)["equity"].values[:, -1, 0]


def with_pyesg(model: Heston, count: int) -> Floats:
    process = pyesg.HestonProcess(
        mu=RATE, theta=model.theta, kappa=model.kappa, sigma=model.xi, rho=model.rho
    )
    return process.scenarios([1.0, model.v0], 1 / 12, count, STEPS, random_state=1)[:, -1, 0]


def with_financepy(model: Heston, count: int) -> Floats:
    """financepy counts time 0 as a step, so one more step is requested."""
    terms = (model.v0, model.kappa, model.theta, model.xi, model.rho)
    scheme = 3  # QUADEXP, in an enumeration whose name differs between financepy's versions
    return financepy_heston.get_paths(1.0, RATE, 0.0, *terms, YEARS + 0.1, 1 / 12, count, 1, scheme)[:, STEPS]


def with_quantlib(model: Heston, count: int) -> Floats:
    rate, dividend = (
        ql.YieldTermStructureHandle(ql.FlatForward(0, ql.NullCalendar(), value, ql.Actual365Fixed()))
        for value in (RATE, 0.0)
    )
    terms = (model.v0, model.kappa, model.theta, model.xi, model.rho)
    process = ql.HestonProcess(rate, dividend, ql.makeQuoteHandle(1.0), *terms)
    uniforms = ql.UniformRandomSequenceGenerator(2 * STEPS, ql.UniformRandomGenerator(1))
    normals = ql.GaussianRandomSequenceGenerator(uniforms)
    generator = ql.GaussianMultiPathGenerator(process, ql.TimeGrid(YEARS, STEPS), normals)
    return np.array([generator.next().value()[0].back() for _ in range(count)])


def stored_cube(size: float) -> Iterator[Comparison]:
    """Simulate and store a cube, beside netCDF4 writing the same numbers from memory."""
    scenarios = SVJD_AND_VASICEK.replace(count=scaled(COUNT, size))
    arrays = {name: np.ascontiguousarray(v.values) for name, v in generate(scenarios).data_vars.items()}

    def write_arrays(path: Path) -> None:
        with netCDF4.Dataset(path, "w") as file:
            dims = [file.createDimension(f"d{i}", n) for i, n in enumerate(arrays["equity"].shape)]
            for name, values in arrays.items():
                file.createVariable(name, "f8", dims[: values.ndim], fill_value=False)[:] = values

    with tempfile.TemporaryDirectory() as folder:
        paths = (Path(folder, f"{n}.nc") for n in range(20))
        ours, theirs = best_times(
            lambda: write_cube(Simulated(scenarios), next(paths), mapper=threaded(1)),
            lambda: write_arrays(next(paths)),
        )
        with netCDF4.Dataset(Path(folder, "0.nc")) as file:
            assert all(np.array_equal(file[name][:].T, values) for name, values in arrays.items())
    note = f"{sum(values.nbytes for values in arrays.values()) / 1e6:.0f} MB, into the page cache"
    yield Comparison("An SVJD and Vasicek cube, simulated and stored", "netCDF4 alone", ours, theirs, note)
