"""One scenario set's stored results, read a product at a time so that memory stays bounded."""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cached_property, reduce, wraps
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from reports.errors import ReportError
from reports.metrics.tail import Floats

FORMAT_VERSION = 1
BOOK = "Whole book"
MEASURES = {"risk_neutral": "risk-neutral", "real_world": "real-world"}
YEARLY = ("fees", "claims", "account_value", "benefit_base")
BLOCK_VALUES = 4_000_000
_REMEDY = "run `tailcube project` again"

Value = TypeVar("Value")


class Results:
    """One scenario set's results, read on demand.

    A variable that is missing, unreadable or not finite raises a `ReportError` that names `source`. A line
    is a row of a report: `lines` has each product's name, and then that of the whole book. `analyses` has
    the set's open analyses by kind, and `left_out` says which others were found, and why they do not belong.
    """

    def __init__(self, dataset: xr.Dataset, source: Path | str = "the results") -> None:
        self.dataset = dataset
        self.source = source
        self.cache: dict[Callable, Any] = {}
        version = dataset.attrs.get("format_version")
        measure = str(dataset.attrs.get("measure"))
        if isinstance(version, int | np.integer) and version > FORMAT_VERSION:
            raise ReportError(
                f"{source}: has format_version {version}, but this tailcube reads up to {FORMAT_VERSION}; "
                "upgrade tailcube"
            )
        if measure not in MEASURES or "pv_claims" not in dataset or not dataset["pv_claims"].size:
            raise ReportError(f"{source}: is not a tailcube results file")
        self.name = str(dataset.attrs.get("scenario_set", Path(source).stem))
        self.measure = MEASURES[measure]
        self.risk_neutral = measure == "risk_neutral"
        self.label = f"{self.name} ({self.measure})"
        self.count = dataset.sizes["scenario"]
        self.batch = self.read("batch").astype(int) if "batch" in dataset else None
        self.products = self.text("product")
        self.lines = [*self.products, f"{BOOK} (all products)" if BOOK in self.products else BOOK]
        self.analyses: dict[str, xr.Dataset] = {}
        self.left_out: list[str] = []
        self.warnings: list[str] = self.json_attribute("warnings", [])

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> Self:
        """Wrap results that a user passed in, named after their file if they came from one."""
        if not isinstance(dataset, xr.Dataset):
            raise ReportError(f"the results must be an xarray Dataset, not a {type(dataset).__name__}")
        return cls(dataset, dataset.encoding.get("source", "the results"))

    def __contains__(self, name: str) -> bool:
        return name in self.dataset

    def analysis(self, kind: str) -> xr.Dataset:
        try:
            return self.analyses[kind].compute()
        except (OSError, RuntimeError, ValueError) as error:
            path = Path(self.source).parent / kind / Path(self.source).name
            raise ReportError(f"{path}: cannot be read ({error}); make it again, or delete it") from error

    def heading(self, name: str) -> str:
        return str(self._variable(name).attrs.get("long_name", name))

    def text(self, name: str) -> list[str]:
        return list(map(str, self._load(name, {}).tolist()))

    def read(self, name: str, *, finite: bool = True, **part: int | slice) -> Floats:
        """Read a variable, or a part of it by position, with the scenarios along the last axis."""
        values = np.asarray(self._load(name, part), dtype=float, order="C")
        if finite and not np.isfinite(values).all():
            raise ReportError(f"{self.source}: {name} holds NaN or infinity; {_REMEDY}")
        return values

    def by_line(self, name: str, **part: slice) -> Iterator[Floats]:
        """Yield the variable for each product in turn, and then their sum."""
        total: Any = 0.0
        for position in range(len(self.products)):
            values = self.read(name, product=position, finite=True, **part)
            total += values
            yield values
        yield total

    def line_of(self, product: str | None) -> int:
        """Return the position of a product in `lines`. None means the whole book."""
        if product is None:
            return len(self.products)
        if product not in self.products:
            raise ReportError(
                f"{self.source}: there is no product {product!r}; choose from {', '.join(self.products)}"
            )
        return self.products.index(product)

    def total(self, name: str, product: str | None = None, **part: slice) -> Floats:
        """Read a variable for one product or, by default, summed over the whole book."""
        positions = range(len(self.products)) if product is None else [self.line_of(product)]
        return reduce(np.add, (self.read(name, finite=True, product=at, **part) for at in positions))

    def net_cost(self, product: str | None = None) -> Floats:
        """Return each scenario's present value of claims less fees, for one product or the whole book."""
        return self.total("pv_claims", product) - self.total("pv_fees", product)

    def policy_totals(self, name: str) -> Floats:
        """Sum a policy variable for each product and for the whole book."""
        sums = np.bincount(self._product_of_policy, self.read(name), len(self.products))
        return np.append(sums, sums.sum())

    def year_blocks(self) -> Iterator[slice]:
        """Split the years into blocks that are small enough to read with all their scenarios."""
        step = max(1, BLOCK_VALUES // self.count)
        return (slice(start, start + step) for start in range(0, self.dataset.sizes["year"], step))

    @property
    def has_model_points(self) -> bool:
        """Whether its policies are model points, which stand for a policy file of more rows."""
        return bool(
            self.dataset.sizes.get("policy", 0) < self.json_attribute("policy_data", {}).get("rows", 0)
        )

    def json_attribute(self, name: str, default: Any) -> Any:
        """Read an attribute that is stored as JSON."""
        try:
            return json.loads(self.dataset.attrs[name]) if name in self.dataset.attrs else default
        except (TypeError, ValueError) as error:
            raise ReportError(f"{self.source}: its attribute {name} is damaged; {_REMEDY}") from error

    @cached_property
    def _product_of_policy(self) -> np.ndarray:
        positions = pd.Index(self.products).get_indexer(self.text("policy_product"))
        if (positions < 0).any():
            raise ReportError(f"{self.source}: policy_product names a product without results; {_REMEDY}")
        return positions

    def _variable(self, name: str) -> xr.Variable:
        if name not in self.dataset.variables:
            raise ReportError(f"{self.source}: has no variable {name}; {_REMEDY}")
        return self.dataset.variables[name]

    def _load(self, name: str, part: dict[str, int | slice]) -> np.ndarray:
        variable = self._variable(name)
        try:
            return variable.isel(part).compute().transpose(..., "scenario", missing_dims="ignore").values
        except (OSError, RuntimeError, ValueError) as error:
            raise ReportError(f"{self.source}: {name} cannot be read ({error}); {_REMEDY}") from error


def computed_once(compute: Callable[[Results], Value]) -> Callable[[Results], Value]:
    """Cache a function's value on the results, so that several sheets and the command can share it."""

    @wraps(compute)
    def cached(results: Results) -> Value:
        if compute not in results.cache:
            results.cache[compute] = compute(results)
        return results.cache[compute]

    return cached


@contextmanager
def open_results(
    paths: Sequence[Path | str],
    analyses: Sequence[Path] | None = None,
    open_file: Callable[[Path], xr.Dataset] | None = None,
) -> Iterator[list[Results]]:
    """Open the results files of one book, and order them as the run file orders their scenario sets.

    Each set gets those of `analyses`, by default every `KIND/SET.nc` beside it, that were made from its book
    and its scenarios.
    """
    if not paths:
        raise ReportError("there are no results to report; run `tailcube project` first")
    open_file = open_file or _open
    with ExitStack() as files:
        sets = [Results(files.enter_context(open_file(Path(path))), path) for path in paths]
        for results in sets:
            source = Path(results.source)
            for path in sorted(source.parent.glob("*/*.nc")) if analyses is None else analyses:
                if path.name == source.name:
                    _attach(results, path.parent.name, files.enter_context(open_file(path)))
        for other in sets[1:]:
            if other.dataset.attrs.get("book_hash") != sets[0].dataset.attrs.get("book_hash"):
                raise ReportError(
                    f"{other.source}: is of another book than {sets[0].source}: their policies, products, "
                    f"funds or mortality differ. Remove the outdated file, or {_REMEDY}"
                )
            if duplicates := [each for each in sets if each.name == other.name and each is not other]:
                raise ReportError(
                    f"{other.source}: holds the set {other.name}, as {duplicates[0].source} does"
                )
        yield sorted(sets, key=lambda results: int(results.dataset.attrs.get("position", 0)))


def _attach(results: Results, kind: str, analysis: xr.Dataset) -> None:
    if all(
        analysis.attrs.get(key) == results.dataset.attrs.get(key) for key in ("book_hash", "scenarios_hash")
    ):
        results.analyses[kind] = analysis
    else:
        results.left_out.append(
            f"{kind} of {results.name} was made from another book or other scenarios, and is left out"
        )


def _open(path: Path) -> xr.Dataset:
    if not path.is_file():
        raise ReportError(f"{path}: there is no such file")
    try:
        return xr.open_dataset(
            path, engine="netcdf4", cache=False, decode_times=False, decode_timedelta=False
        )
    except (OSError, RuntimeError, ValueError) as error:
        raise ReportError(f"{path}: cannot be read: it is cut short, or is not NetCDF; {_REMEDY}") from error
