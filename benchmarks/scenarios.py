"""Heston paths beside three open generators, and a stored cube beside writing its bytes.

Every side must price an at-the-money put within four standard errors of the transform. pyesg takes Euler
steps with truncation. QuantLib and financepy take QE steps, and financepy keeps no variance.
"""

import tempfile
from collections.abc import Callable
from pathlib import Path

import netCDF4
import numpy as np
import pyesg
import QuantLib as ql
from financepy.models import heston as financepy_heston

from benchmarks.timing import Comparison, best_time
from esg import ConstantRate, Heston, ScenarioSet, Svjd, Vasicek, generate, option_prices
from esg.arrays import Floats
from esg.core.parallel import threaded
from esg.estimate import mean_and_error
from esg.scenarios.cube import write_cube
from esg.simulation.monte_carlo import sample
from esg.simulation.simulate import Simulated

COUNT, YEARS, STEPS, RATE = 10_000, 30, 360, 0.02
MARKETS = {
    "Heston paths": Heston(v0=0.0314, kappa=0.2145, theta=0.0314, xi=0.0955, rho=-0.65),
    "Heston paths, Feller violated": Heston(v0=0.04, kappa=0.5, theta=0.04, xi=1, rho=-0.9),
}
SVJD_AND_VASICEK = ScenarioSet(
    measure="risk_neutral",
    count=COUNT,
    years=YEARS,
    rates=Vasicek(initial=0.02, mean=0.03, speed=0.3, vol=0.01),
    equity={
        "index": Svjd(
            **MARKETS["Heston paths"].model_dump(exclude={"model"}),
            jump_intensity=0.45,
            jump_mean=-0.044,
            jump_vol=0.088,
        )
    },
)


def compare() -> list[Comparison]:
    found = []
    for work, model in MARKETS.items():
        peers = {"QuantLib": (with_quantlib, 25), "financepy": (with_financepy, 15)}
        if 2 * model.kappa * model.theta > model.xi**2:  # Elsewhere Euler's bias fails the check.
            peers = {"pyesg": (with_pyesg, 25)} | peers
        streamed, kept = _checked_time(as_streamed, model), _checked_time(as_cube, model)
        for peer, (simulate, target) in peers.items():
            theirs = _checked_time(simulate, model, repeats=2)
            for how, ours in (("chunk by chunk", streamed), ("kept as a cube", kept)):
                note = f"{1e9 * ours / COUNT / STEPS:.1f} ns per path and step"
                found.append(Comparison(f"{work}, {how}", peer, ours, theirs, target, note))
    return [*found, stored_cube()]


def _checked_time(simulate: Callable[[Heston], Floats], model: Heston, repeats: int = 7) -> float:
    forward = np.exp(RATE * YEARS)
    price, error = mean_and_error(np.maximum(1 - simulate(model) / forward, 0))
    (exact,) = option_prices("put", [forward], YEARS, ConstantRate(rate=RATE), model)
    assert abs(price - exact) < 4 * error, f"{simulate.__name__} gives {price}, not {exact}"
    return best_time(lambda: simulate(model), repeats)


def _set(model: Heston) -> ScenarioSet:
    return SVJD_AND_VASICEK.replace(rates=ConstantRate(rate=RATE), equity={"index": model})


def as_streamed(model: Heston) -> Floats:
    """Whole paths of all four variables, as a projection takes them."""
    return sample(Simulated(_set(model)), lambda paths: paths.equity[0, -1], threads=1)


def as_cube(model: Heston) -> Floats:
    return generate(_set(model), threads=1)["equity"].values[:, -1, 0]


def with_pyesg(model: Heston) -> Floats:
    process = pyesg.HestonProcess(
        mu=RATE, theta=model.theta, kappa=model.kappa, sigma=model.xi, rho=model.rho
    )
    return process.scenarios([1.0, model.v0], 1 / 12, COUNT, STEPS, random_state=1)[:, -1, 0]


def with_financepy(model: Heston) -> Floats:
    """Its paths hold time 0 among their steps, so one more is asked for."""
    terms = (model.v0, model.kappa, model.theta, model.xi, model.rho)
    scheme = financepy_heston.HestonNumericalSchemeTypes.QUADEXP.value
    return financepy_heston.get_paths(1.0, RATE, 0.0, *terms, YEARS + 0.1, 1 / 12, COUNT, 1, scheme)[:, STEPS]


def with_quantlib(model: Heston) -> Floats:
    rate, dividend = (
        ql.YieldTermStructureHandle(ql.FlatForward(0, ql.NullCalendar(), value, ql.Actual365Fixed()))
        for value in (RATE, 0.0)
    )
    terms = (model.v0, model.kappa, model.theta, model.xi, model.rho)
    process = ql.HestonProcess(rate, dividend, ql.makeQuoteHandle(1.0), *terms)
    uniforms = ql.UniformRandomSequenceGenerator(2 * STEPS, ql.UniformRandomGenerator(1))
    normals = ql.GaussianRandomSequenceGenerator(uniforms)
    generator = ql.GaussianMultiPathGenerator(process, ql.TimeGrid(YEARS, STEPS), normals)
    return np.array([generator.next().value()[0].back() for _ in range(COUNT)])


def stored_cube() -> Comparison:
    arrays = {
        name: np.ascontiguousarray(v.values) for name, v in generate(SVJD_AND_VASICEK).data_vars.items()
    }

    def plainly(path: Path) -> None:
        with netCDF4.Dataset(path, "w") as file:
            dims = [file.createDimension(f"d{i}", size) for i, size in enumerate(arrays["equity"].shape)]
            for name, values in arrays.items():
                file.createVariable(name, "f8", dims[: values.ndim], fill_value=False)[:] = values

    with tempfile.TemporaryDirectory() as folder:
        paths = (Path(folder, f"{n}.nc") for n in range(20))
        ours = best_time(lambda: write_cube(Simulated(SVJD_AND_VASICEK), next(paths), mapper=threaded(1)))
        theirs = best_time(lambda: plainly(next(paths)))
        with netCDF4.Dataset(Path(folder, "0.nc")) as file:
            assert all(np.array_equal(file[name][:].T, values) for name, values in arrays.items())
    note = f"{sum(values.nbytes for values in arrays.values()) / 1e6:.0f} MB, into the page cache"
    return Comparison("SVJD and Vasicek cube, stored", "netCDF4 writing its bytes", ours, theirs, 1 / 3, note)
