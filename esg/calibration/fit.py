"""The result of a calibration, and the test of whether the data identify each parameter."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from esg.arrays import Floats
from esg.core.errors import InputError, suggest, warn
from esg.models.equity import Heston, Svjd
from esg.models.rates import Vasicek
from esg.models.scenario_set import Measure
from esg.simulation.feller import feller_warning, share_near_zero

VarianceModel = Literal["heston", "svjd"]
AT_BOUND = "it ran to the end of its range"
IMPRECISE = "its standard error is too large"


class Parameter(NamedTuple):
    """A parameter's bounds, and the largest standard error at which it counts as identified.

    `tolerance` is relative to the estimate where `low` is positive. The parameter is unidentified whenever
    the one named by `needs` is.
    """

    low: float
    high: float
    tolerance: float = 0.5
    needs: str | None = None


class Estimate(NamedTuple):
    """`doubt` says why the data cannot identify the parameter, and is None if they can."""

    value: float
    std_error: float | None
    doubt: str | None = None


@dataclass(frozen=True)
class Fit:
    """A fitted model, with its parameter estimates, goodness of fit, and notes for the user.

    `warnings` are the reasons for which the model may be unfit for use.
    """

    kind: type[Heston | Svjd | Vasicek]
    measure: Measure
    estimates: dict[str, Estimate]
    quality: dict[str, Any]
    notes: tuple[str, ...] = ()
    data: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    @property
    def table(self) -> dict[str, Any]:
        """The model's keys in a run file, to six significant digits."""
        fields = self.kind.model_fields
        values = {
            name: float(f"{estimate.value:.6g}")
            for name, estimate in self.estimates.items()
            if name in fields
        }
        return {"model": fields["model"].default, **values}

    @property
    def model(self) -> Heston | Svjd | Vasicek:
        return self.kind.model_validate(self.table)

    @property
    def unidentified(self) -> list[str]:
        return [name for name, estimate in self.estimates.items() if estimate.doubt and name in self.table]

    def noting(self, *notes: str, **data: Any) -> Self:
        """Return a copy with more notes and more facts about the data."""
        return replace(self, notes=(*notes, *self.notes), data=data | self.data)

    def checking_feller(self, advice: str) -> Self:
        """Return a copy with the Feller ratio in its `quality`, and warn if the violation is bad."""
        model = self.model
        assert isinstance(model, Heston | Svjd)
        figures = {"feller_ratio": model.feller_ratio, "share_near_zero": share_near_zero(model)}
        fit = replace(self, quality=self.quality | figures)
        if problem := feller_warning(model):
            warn(message := f"{problem}. {advice}")
            return replace(fit, warnings=(*fit.warnings, message))
        return fit


VARIANCE = {
    "kappa": Parameter(1e-3, 50, needs="xi"),
    "theta": Parameter(1e-4, 4),
    "xi": Parameter(5e-3, 10),
    "rho": Parameter(-0.995, 0.995, tolerance=0.2, needs="xi"),
}
JUMPS = {
    "jump_intensity": Parameter(1e-3, 100),
    "jump_mean": Parameter(-2, 2, tolerance=0.1, needs="jump_intensity"),
    "jump_vol": Parameter(1e-3, 2, needs="jump_intensity"),
}


def variance_model(name: str) -> type[Heston | Svjd]:
    kinds: dict[str, type[Heston | Svjd]] = {"heston": Heston, "svjd": Svjd}
    if name not in kinds:
        raise InputError(f"the model '{name}' cannot be fitted; {suggest(name, kinds)}")
    return kinds[name]


class Search:
    """Converts parameters to and from an optimiser's coordinates, which are logarithms for positive ones."""

    def __init__(self, parameters: Mapping[str, Parameter]) -> None:
        self.parameters = parameters
        lows = {name: parameter.low for name, parameter in parameters.items()}
        highs = {name: parameter.high for name, parameter in parameters.items()}
        self._log_scale = np.array(list(lows.values())) > 0
        self.low, self.high = self.point(lows), self.point(highs)

    def point(self, values: Mapping[str, float]) -> Floats:
        natural = np.array(
            [min(max(values[name], p.low), p.high) for name, p in self.parameters.items()], float
        )
        return np.log(natural, out=natural, where=self._log_scale)

    def values(self, point: Floats) -> dict[str, float]:
        natural = np.exp(point, out=point.copy(), where=self._log_scale)
        return dict(zip(self.parameters, natural.tolist(), strict=True))

    def inside(self, point: Floats) -> Any:
        """Which coordinates are strictly within their bounds."""
        return np.minimum(point - self.low, self.high - point) > 1e-4 * (self.high - self.low)

    def estimates(self, point: Floats, errors: Floats) -> dict[str, Estimate]:
        """`errors` are the standard errors of the point's coordinates."""
        estimates = {}
        for i, (name, value) in enumerate(self.values(point).items()):
            error = float(errors[i] * (value if self._log_scale[i] else 1))
            if not self.inside(point)[i]:
                estimates[name] = Estimate(value, None, AT_BOUND)
            elif not errors[i] < 1e3:
                estimates[name] = Estimate(value, None, "the fit is insensitive to it")
            elif errors[i] > self.parameters[name].tolerance:
                estimates[name] = Estimate(value, error, IMPRECISE)
            else:
                estimates[name] = Estimate(value, error)
        for name, parameter in self.parameters.items():
            needed = estimates.get(parameter.needs or "")
            if needed and needed.doubt and not estimates[name].doubt:
                estimates[name] = estimates[name]._replace(doubt=f"it depends on {parameter.needs}")
        return estimates


def standard_errors(information: Floats, scores: Floats) -> Floats:
    """The larger of the usual standard errors and the sandwich errors of White (1982).

    `scores` has a row for each independent group of observations. If the objective is flat in some
    direction, every parameter involved in that direction gets a very large error.
    """
    scale = np.sqrt(np.maximum(abs(np.diag(information)), 1e-12))
    values, vectors = np.linalg.eigh(information / np.outer(scale, scale))
    inverse = (vectors / np.maximum(abs(values), 1e-12)) @ vectors.T / np.outer(scale, scale)
    robust = np.square(scores @ inverse).sum(axis=0) * len(scores) / max(len(scores) - 1, 1)
    return np.sqrt(np.maximum(np.diag(inverse), robust))


def root_mean_square(values: Floats) -> float:
    return math.sqrt(np.mean(np.square(values)))
