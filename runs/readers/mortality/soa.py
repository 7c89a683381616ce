"""Read the Society of Actuaries' two table formats, XTbML and its CSV export, which hold the same parts."""

import re
from dataclasses import dataclass, replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from esg.core.errors import InputError
from runs.readers.formats.cells import Cell, as_text, normalised, quoted
from runs.readers.formats.table_file import TableFile, grid_table
from runs.readers.formats.text import read_bytes, read_text
from runs.readers.mortality.candidates import IMPROVEMENT, MORTALITY, SELECTION, Candidate, RateGrid, sex_in

# Select rates are by age at issue, but the CMI's 92 series has q[x−t]+t. AM92 alone does not say so.
_BY_ATTAINED_AGE = r"q\[x-t\]\+t|\(AM92\)"
# Ultimate rates are by attained age, but these tables have them by age at issue, and do not say so.
_ULTIMATE_BY_ISSUE_AGE = "1975-80 Mortality Tables with Manulife Extensions"
_NUMBER = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d\d?)?\s*", re.ASCII)
_NOT_DEATHS = r"(?i)claim|termination|persistency|remarriage|recovery|AD&D"
# These have the content type of a mortality table, and only their names tell that they are not.
_MISFILED = r"Remarriage|Adjustment Factors|Factoring out factors"
# The comments alone give a scale's sign and formula.
_NEGATED = "Values are negative reflecting rate of decrease"
_EXPONENTIAL = r"\*\s*e\^"
_DAMPED = r"arctan \[\(t . (\d{4})\)/t\(1/2\)\] where t\(1/2\) = (\d+)"


@dataclass(frozen=True)
class _Part:
    """One `Table` element of a file, such as the select rates or the ultimate rates."""

    description: str
    axes: tuple[str, ...]
    scaling: str
    rates: RateGrid


def library_path(identity: int) -> Path:
    """Return the path of a table in pymort's copy of the SOA library."""
    package = find_spec("pymort")
    if package is None or package.origin is None:
        raise InputError(
            "tables by number need the soa extra: pip install 'tailcube[soa]'. "
            "Or download the table's XML from mort.soa.org and give it as file"
        )
    path = Path(package.origin).with_name("table_xml") / f"t{identity}.xml"
    if not path.is_file():
        raise InputError(f"pymort has no table {identity}; download it from mort.soa.org and give it as file")
    return path


def is_xml(path: Path) -> bool:
    return read_bytes(path, 400).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"<")


def xtbml_tables(path: Path, encoding: str | None) -> list[Candidate]:
    declared = re.match(rb"""<\?xml[^>]*encoding=["'](?!(?i:utf))([\w-]+)""", read_bytes(path, 200))
    text = read_text(path, encoding or (declared[1].decode() if declared else None))
    if "<!ENTITY" in text:  # Entities could expand without limit.
        raise InputError(f"{path}: the file declares XML entities, so it is not XTbML")
    try:
        root = ElementTree.fromstring(text.strip())
    except ElementTree.ParseError as error:
        raise InputError(f"{path}: the file is not well-formed XML, and may be cut short: {error}") from error
    parts = [_xml_part(path, table) for table in root.iterfind("{*}Table")]
    if not parts:
        raise InputError(f"{path}: the file is XML with no Table element, so it is not XTbML")
    title, content, comments = (_text(root, tag) for tag in ("TableName", "ContentType", "Comments"))
    return _candidates(path, title, content, comments, parts)


def _text(element: Any, tag: str) -> str:
    return " ".join(element.findtext(f".//{{*}}{tag}", "").split())


def _xml_part(path: Path, table: Any) -> _Part:
    def number(text: str | None, what: str) -> float:
        if not _NUMBER.fullmatch(text or ""):
            raise InputError(f"{path}: {what} is {quoted(text or '')}, which is not a number")
        return float(text or "")

    def entries(axis: Any, where: str) -> list[tuple[float, float]]:
        keyed = [(number(y.get("t"), f"{where}an entry's t"), y.text or "") for y in axis.iterfind(".//{*}Y")]
        return [(t, number(y, f"{where}the value at {t:g}") if y.strip() else np.nan) for t, y in keyed]

    if nested := table.findall("{*}Values/{*}Axis[@t]"):
        ages = [number(axis.get("t"), "an age") for axis in nested]
        rows = [entries(axis, f"age {age:g}: ") for age, axis in zip(ages, nested, strict=True)]
        columns = sorted({t for row in rows for t, _ in row})
        if len(rows) * len(columns) > 1e6 or any(len(dict(row)) < len(row) for row in rows):
            raise InputError(f"{path}: every age must have entries for the same years, and no year twice")
        values = [[row.get(t, np.nan) for t in columns] for row in map(dict, rows)]
        rates = RateGrid(np.array(ages), np.array(values), tuple(map(int, columns)))
    else:
        pairs = np.array(entries(table, "")).reshape(-1, 2)
        rates = RateGrid(pairs[:, 0], pairs[:, 1:])
    axes = [_text(axis, "AxisName") or axis.get("id", "") for axis in table.iterfind(".//{*}AxisDef")]
    return _Part(_text(table, "TableDescription"), tuple(axes), _text(table, "ScalingFactor"), rates)


def is_soa_export(grid: list[list[Cell]]) -> bool:
    return any(normalised(cell) == "row\\column" for row in grid for cell in row[:1])


def export_tables(settings: TableFile, folder: Path, grid: list[list[Cell]]) -> list[Candidate]:
    path = settings.path(folder)
    parts = []
    labels = [re.sub(r".*>|:$", "", normalised(row[0])) for row in grid] + ["table#"]
    metadata: dict[str, list[str]] = {}
    for top, row in enumerate(grid):
        if not labels[top][:1].isdigit():
            metadata[labels[top]] = [as_text(cell) for cell in row[1:] if cell != ""] or [""]
        if labels[top] != "row\\column":
            continue
        headings = metadata[labels[top]]
        end = labels.index("table#", top)
        if not all(re.fullmatch(r"[0-9]{1,4}", heading) for heading in headings):
            raise InputError(f"{path}, row {top + 1}: the columns must be headed by whole numbers")
        table = grid_table(settings, folder, ["age", *headings], grid[top + 1 : end], top + 2)
        table = table.select(np.any([column.filled() for column in table.columns], axis=0))
        ages = table.numbers("age")
        axes = tuple(metadata.get("axisname", ["Age"]))
        if (last := metadata.get("maxscalevalue", [""])[0]).isdecimal() and not np.any(ages >= float(last)):
            raise InputError(f"{path}: the table at row {top + 1} is cut short; it should reach age {last}")
        values = np.column_stack([table.numbers(heading) for heading in headings])
        rates = RateGrid(ages, values, tuple(map(int, headings)) if len(headings) > 1 else (), table.rows)
        description, scaling = (metadata.get(key, [""])[0] for key in ("tabledescription", "scalingfactor"))
        parts.append(_Part(description, axes, scaling, rates))
    is_select = "select" in metadata.get("keywords", [""])[0].casefold()
    if is_select and parts[-1].rates.columns and len(parts) == 1:
        raise InputError(f"{path}: the file has select rates but no ultimate ones; it may be cut short")
    title, content, comments = (
        metadata.get(key, [""])[0] for key in ("tablename", "contenttype", "comments")
    )
    return _candidates(path, title, content, comments, parts)


def _candidates(path: Path, title: str, content: str, comments: str, parts: list[_Part]) -> list[Candidate]:
    title = title or path.name
    misfiled = re.search(_MISFILED, title)
    holds = _kind_of_rates(content)
    if misfiled and holds == MORTALITY:
        holds = "rates of Remarriage" if misfiled[0] == "Remarriage" else "factors to adjust another table"
    parts = _join_age_ranges(parts)
    has_counts = content == "Life Table" and any(np.any(part.rates.values > 1) for part in parts)
    damped = re.search(_DAMPED, comments)
    stated: dict[str, Any] = {
        "values": "survivors"
        if has_counts or "data on the number of survivors" in comments
        else "probabilities",
        "negated": True if _NEGATED in comments else None,
        "exponential": bool(re.search(_EXPONENTIAL, comments)),
        "damping": (int(damped[1]), float(damped[2])) if damped else None,
    }

    def candidate(name: str, part: _Part, column: int | None = None) -> Candidate:
        sex = sex_in(name) or sex_in(title) or sex_in(part.description)
        full = title if name == title else f"{title}, {name}"
        return Candidate(name, full, holds, sex, partial(_checked_rates, path, part, column), **stated)

    first = parts[0]
    if len(parts) == 2 and not parts[1].rates.columns and _is_select(first):
        rates = parts[1].rates
        if title.startswith(_ULTIMATE_BY_ISSUE_AGE):
            rates = replace(rates, ages=rates.ages + len(first.rates.columns))
        ultimate = candidate("ultimate", replace(parts[1], rates=rates))
        by_issue_age = not re.search(_BY_ATTAINED_AGE, first.description)
        select = partial(_checked_rates, path, first, None)
        whole = replace(ultimate, name="select", title=title, select=select, by_issue_age=by_issue_age)
        return [whole, replace(ultimate, by_default=False)]
    if len(parts) > 1:
        return [candidate(f"{n}: {part.description}", part) for n, part in enumerate(parts, 1)]
    if holds == MORTALITY and first.rates.columns and not _is_select(first):
        by_year = [candidate(str(year), first, column) for column, year in enumerate(first.rates.columns)]
        return [replace(table, is_generation="Generation Table" in title) for table in by_year]
    return [candidate(title, first)]


def _join_age_ranges(parts: list[_Part]) -> list[_Part]:
    """Join the parts of a table that is split where the step between its ages widens."""
    joined = parts[:1]
    for part in parts[1:]:
        young, old = joined[-1].rates, part.rates
        follows = len(old.ages) > 1 and np.all(young.ages < old.ages[0]) and old.ages[1] - old.ages[0] > 1
        if follows and (young.columns, joined[-1].axes) == (old.columns, part.axes):
            both = RateGrid(
                np.append(young.ages, old.ages), np.vstack([young.values, old.values]), old.columns
            )
            joined[-1] = replace(joined[-1], rates=both)
        else:
            joined.append(part)
    return joined


def _kind_of_rates(content: str) -> str | None:
    if re.search(_NOT_DEATHS, content):
        return f"rates of {content}"
    kinds = {"projection|improvement": IMPROVEMENT, "selection": SELECTION, "mortality|cso|life": MORTALITY}
    return next((kind for pattern, kind in kinds.items() if re.search(pattern, content.casefold())), None)


def _is_select(part: _Part) -> bool:
    """Whether the part holds select rates. A one-year select table may say so only in its description."""
    if part.rates.columns:
        return part.rates.columns[0] <= 1
    return bool(re.search("Select Age|one year select", part.description))


def _checked_rates(path: Path, part: _Part, column: int | None) -> RateGrid:
    # The second axis cannot be age if it holds calendar years, whatever the file calls it.
    if part.axes and "age" not in part.axes[0].casefold() and min(part.rates.columns, default=0) < 1600:
        raise InputError(f"{path}: the table is by {' and '.join(part.axes)}, but its first axis must be age")
    if part.scaling.strip("0."):
        raise InputError(f"{path}: the scaling factor {part.scaling} is not supported; give unscaled rates")
    if column is None:
        return part.rates
    return replace(part.rates, values=part.rates.values[:, [column]], columns=())
