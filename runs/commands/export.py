"""The `export` command: a cube written in the layouts that an external scenario set can read back."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import xlsxwriter

from esg.arrays import Floats
from esg.core.errors import InputError, suggest, warn
from esg.core.parallel import Progress, silent, spans
from esg.paths import Paths, Source, chunk_size
from esg.scenarios.cube import Stored, has_curves
from runs.config.file_names import file_stem, is_same_file
from runs.readers.formats.text import read_bytes
from runs.readers.scenarios.external import EQUITY, VARIANCE
from runs.readers.scenarios.yields import PAR_YIELD, ZERO_YIELD
from runs.storage.files import atomic_write

FORMATS = ("csv", "parquet", "xlsx", "academy")
SHEET_ROWS = 1_048_576


@dataclass(frozen=True)
class Export:
    """The files written, and the run-file table that reads them back."""

    files: list[Path]
    toml: str


def export(
    path: Path | str,
    out: Path | str = "out",
    *,
    format: str | None = None,
    tenors: Sequence[float] | None = None,
    progress: Progress = silent,
) -> Export:
    """Export a scenario cube as one long table, or as fund files in the layout of the Academy's generator.

    Parameters
    ----------
    path : path
        The cube's NetCDF file.
    out : path
        The output folder, or the output file itself if the name ends in .csv, .parquet or .xlsx.
    format : {"csv", "parquet", "xlsx", "academy"}, optional
        The first three have a row for each scenario and time. "academy" has a file for each fund, with a row
        for each scenario. By default the format follows the suffix of `out`, and is otherwise "csv".
    tenors : list of float, optional
        The tenors, in years, at which to export continuously compounded zero-coupon yields. By default they
        are those that the cube carries, if any.
    progress : callable, optional
        Receives progress reports, as in `run`.

    Returns
    -------
    Export
        The `files` written, and in `toml` the run-file table that reads them back.

    Examples
    --------
    >>> import runs, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     run_file, _ = runs.init(folder)
    ...     cube = runs.generate(run_file, folder).cubes["pricing"]
    ...     exported = runs.export(cube, folder, format="parquet")
    >>> exported.files[0].name
    'pricing.parquet'
    """
    path, out = Path(path), Path(out)
    suffix_format = out.suffix.lower()[1:] if out.suffix.lower()[1:] in FORMATS[:3] else None
    format = format or suffix_format or "csv"
    if format not in FORMATS:
        raise InputError(f"the format '{format}' is not known; {suggest(format, FORMATS)}")
    if suffix_format not in (None, format):
        raise InputError(f"{out}: its suffix does not match the format {format}")
    read_bytes(path, 0)  # Refuses a missing or unreadable file in the same words as the other readers.
    with Stored(path) as source:
        wanted = _checked_tenors(source, tenors or ())
        chunks = (paths.with_yields(wanted) for paths in _chunks(source, progress, f"Exporting {path.name}"))
        if format == "academy":
            files, keys = _write_funds(source, chunks, out / path.stem, wanted or source.tenors)
        else:
            files = [out if suffix_format else out / f"{path.stem}.{format}"]
            _write_long(source, chunks, files[0], format)
            keys = [f"file = {_toml_string(files[0].as_posix())}"]
    name = path.stem if re.fullmatch(r"[\w-]+", path.stem, re.ASCII) else _toml_string(path.stem)
    return Export(files, "\n".join([f"[scenarios.{name}]", *keys]))


def _checked_tenors(source: Stored, tenors: Sequence[float]) -> tuple[float, ...]:
    if wrong := [tenor for tenor in tenors if not 0 < tenor <= 200]:
        raise InputError(f"tenors: {wrong[0]:g} is not a number of years from above 0 to 200")
    if tenors and not has_curves(source):
        raise InputError(
            f"{source.path}: has no rate model and no yields, so it cannot give yields at tenors"
        )
    return tuple(sorted(set(map(float, tenors))))


def _tenor_text(tenor: float) -> str:
    return repr(tenor).removesuffix(".0")


def _toml_string(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _chunks(source: Source, progress: Progress, stage: str) -> Iterator[Paths]:
    advance = progress(stage, source.count)
    for scenarios in spans(source.count, chunk_size(source)):
        yield source.paths(scenarios)
        advance(len(scenarios))


def _write_long(source: Source, chunks: Iterable[Paths], path: Path, format: str) -> None:
    if format == "xlsx" and (rows := source.count * len(source.times)) >= SHEET_ROWS:
        raise InputError(
            f"{path}: the table has {rows:,} rows and a sheet holds {SHEET_ROWS - 1:,}. "
            "Export it as csv or parquet, or export a cube of fewer scenarios"
        )
    rest = (_long_table(source, paths) for paths in chunks)
    first = next(rest)
    with atomic_write(path) as partial:
        if format == "xlsx":
            _write_sheet(partial, first.column_names, chain([first], rest))
            return
        writer = pyarrow.csv.CSVWriter if format == "csv" else pyarrow.parquet.ParquetWriter
        with partial.open("wb") as file, writer(file, first.schema) as tables:
            for table in chain([first], rest):
                tables.write_table(table)


def _long_table(source: Source, paths: Paths) -> pa.Table:
    """One row per scenario and time. Prefixing the headings also stops a name like =x becoming a formula."""
    scenarios = np.array(paths.scenarios)
    times = len(paths.times)
    series: dict[str, Floats | None] = {"discount": paths.discount, "short_rate": paths.short_rate}
    for prefix, values in ((EQUITY, paths.equity), (VARIANCE, paths.variance)):
        if values is not None:
            series |= {prefix + asset: one for asset, one in zip(paths.assets, values, strict=True)}
    for prefix, values in ((ZERO_YIELD, paths.zero_yield), (PAR_YIELD, paths.par_yield)):
        if values is not None:
            series |= {prefix + _tenor_text(t): one for t, one in zip(paths.tenors, values, strict=True)}
    columns = {"scenario": np.repeat(scenarios + 1, times), "time": np.tile(paths.times, len(scenarios))}
    columns |= {heading: values.T.ravel() for heading, values in series.items() if values is not None}
    if source.batch is not None:
        columns["batch"] = np.repeat(source.batch[scenarios], times)
    return pa.table(columns | {"measure": pa.repeat(source.measure, len(scenarios) * times)})


class _FullPrecision(float):
    """XlsxWriter formats a number to 16 digits, and a float needs up to 17."""

    def __format__(self, _: str) -> str:
        return repr(self)


def _write_sheet(path: Path, headings: list[str], tables: Iterable[pa.Table]) -> None:
    try:
        with path.open("wb") as file, xlsxwriter.Workbook(file, {"constant_memory": True}) as book:
            sheet = book.add_worksheet("Scenarios")
            bold = book.add_format({"bold": True})
            sheet.freeze_panes(1, 2)
            for column, heading in enumerate(headings):
                sheet.set_column(column, column, min(max(len(heading) + 2, 13), 60))
                sheet.write_string(0, column, heading, bold)
            rows = (row for table in tables for row in zip(*table.to_pydict().values(), strict=True))
            for row, (*numbers, measure) in enumerate(rows, 1):
                for column, number in enumerate(numbers):
                    sheet.write_number(row, column, _FullPrecision(number))
                sheet.write_string(row, len(numbers), measure)
    except xlsxwriter.exceptions.FileCreateError as error:
        raise error.args[0] from None


def _write_funds(
    source: Source, chunks: Iterable[Paths], folder: Path, tenors: Sequence[float]
) -> tuple[list[Path], list[str]]:
    """Write a file for each asset, for cash and for each tenor. Each row is one scenario."""
    if source.batch is not None:
        warn("fund files cannot record antithetic or Sobol batches, so standard errors will ignore them")
    taken = {asset.casefold() for asset in source.assets}
    cash = "money"
    while cash in taken:
        cash += "_"
    yields = {text: ZERO_YIELD + text for text in map(_tenor_text, tenors)}
    names = [*source.assets, cash, *yields.values()]
    files = [folder / f"{stem}.csv" for stem in _file_stems(names)]
    options = pyarrow.csv.WriteOptions(include_header=False)
    with ExitStack() as stack:
        partials = [stack.enter_context(atomic_write(file)) for file in files]
        sinks = [stack.enter_context(partial.open("wb")) for partial in partials]
        for paths in chunks:
            funds = [levels / levels[0] for levels in (*paths.equity, 1 / paths.discount)]
            curves = () if paths.zero_yield is None else paths.zero_yield
            for sink, series in zip(sinks, [*funds, *curves], strict=True):
                table = pa.table({str(step): values for step, values in enumerate(series)})
                pyarrow.csv.write_csv(table, sink, options)
    return files, [
        *(
            f"file.{_toml_string(n)} = {_toml_string(file.as_posix())}"
            for n, file in zip(names, files, strict=True)
        ),
        f"cash = {_toml_string(cash)}",
        *(f"yields.{_toml_string(text)} = {_toml_string(name)}" for text, name in yields.items()),
        *['compounding = "continuous"'] * bool(yields),
        'values = "levels"',
        f"steps_per_year = {round(1 / source.times[1])}",
        f"measure = {_toml_string(source.measure)}",
    ]


def _file_stems(names: list[str]) -> list[str]:
    """File names that are valid on every operating system, and distinct even where case is ignored."""
    stems: list[str] = []
    for name in names:
        stem = file_stem(re.sub(r"[^\w-]", "_", name)[:50] or "_")
        while any(is_same_file(stem, other) for other in stems):
            stem += "_"
        stems.append(stem)
    return stems
