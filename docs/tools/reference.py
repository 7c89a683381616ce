"""An MkDocs hook that writes the reference from the code.

A page asks for a part with a comment on a line of its own, such as `<!-- generated: commands -->`.
"""

import datetime
import inspect
import json
import re
import sys
import types
import typing
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import typer
from pydantic import BaseModel
from pydantic.fields import FieldInfo

sys.path.insert(0, str(Path(__file__).parents[2]))

from esg.core.spec import TERMS_HEADING
from esg.core.term_error import specs_in
from liabilities.inforce.columns import COLUMNS, DESCRIPTIONS
from runs.cli.app import app
from tests.compatibility.surface import TABLES

RUN_FILE = TABLES["run"]
TAGS = ("model", "kind")
EXTENDS = FieldInfo(  # resolved before a set is validated, so it is no spec's field
    annotation=str,
    default=None,
    description="The name of another set, whose keys this one inherits. Tables merge key by key, but one "
    "that names another `model` replaces the original.",
)
TYPE_NAMES = {
    bool: "true or false",
    int: "whole number",
    float: "number",
    str: "text",
    Path: "path",
    datetime.date: "date",
}


def on_page_markdown(markdown: str, **_: Any) -> str:
    parts = {"keys": run_file_keys, "market": market_keys, "columns": policy_columns, "commands": commands}
    return re.sub(r"^<!-- generated: (\w+) -->$", lambda m: "\n\n".join(parts[m[1]]()), markdown, flags=re.M)


def table(headings: list[str], rows: Iterable[list[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join("| " + " | ".join(map(table_cell, line)) + " |" for line in lines)


def table_cell(text: str) -> str:
    """Put text on one line, and escape the bars that are outside code."""
    return re.sub(r"(`[^`]*`)|\|", lambda match: match[1] or r"\|", " ".join(text.split()))


def run_file_keys() -> Iterator[str]:
    """A section for each table. A table that may stand in several places is described at the first."""
    described: set[type] = set()
    for key, field in RUN_FILE.model_fields.items():
        place = key if key == "mortality" else nested_place(key, field)
        yield f"## `[{place}]` {{#{key}}}"
        yield field.description or ""
        if key == "scenarios":
            yield key_table({"extends": EXTENDS})
        yield from spec_sections(TABLES.get(key, field.annotation), place, described)


def market_keys() -> Iterator[str]:
    """The market file. Its curve has the keys of a run file's, which are not repeated."""
    fields = TABLES["market"].model_fields
    described: set[type] = set()
    for key, field in fields.items():
        yield f"## `[{key}]` {{#{key}}}"
        yield field.description or ""
        yield from spec_sections(TABLES.get(f"market_{key}", field.annotation), key, described)


def spec_sections(annotation: Any, place: str, described: set[type]) -> Iterator[str]:
    specs = [spec for spec in dict.fromkeys(specs_in(annotation)) if spec not in described]
    described.update(specs)
    for spec in specs:
        if len(specs) > 1 or "." in place.removesuffix(".NAME"):
            yield f"### {label(spec)} {{#{anchor(spec)}}}"
            yield f"Written as `[{place}]`."
        else:
            yield f'<span id="{anchor(spec)}"></span>'
        yield introduction(spec)
        yield key_table({key: field for key, field in spec.model_fields.items() if key != tag_key(spec)})
    for spec in specs:
        for key, field in spec.model_fields.items():
            yield from spec_sections(accepted(key, field), nested_place(f"{place}.{key}", field), described)


def key_table(fields: dict[str, FieldInfo]) -> str:
    rows = [
        [f"`{key}`", value_type(accepted(key, field)), default(field), field.description or ""]
        for key, field in fields.items()
    ]
    return table(["Key", "Value", "Default", "Meaning"], rows)


def introduction(spec: Any) -> str:
    """A spec's docstring, up to its first section or its list of terms."""
    text = inspect.cleandoc((spec.__doc__ or "").partition(TERMS_HEADING)[0])
    return re.split(r"\n\w[\w ]*\n-{3,}", text)[0]


def accepted(key: str, field: FieldInfo) -> Any:
    """The field's type, with the file form that a run file also accepts, as it does for `curve`."""
    if key == "mortality" and bool in typing.get_args(field.annotation):
        return bool | dict[str, Any]  # A product's own basis has the keys of [mortality].
    if key == "curve" and field.annotation is float:
        return float  # The market file's tolerance for the curve.
    if key in TABLES and key not in RUN_FILE.model_fields:
        return field.annotation | TABLES[key]
    return field.annotation


def nested_place(place: str, field: FieldInfo) -> str:
    return f"{place}.NAME" if typing.get_origin(field.annotation) is dict else place


def is_spec(annotation: Any) -> bool:
    return (
        not typing.get_origin(annotation)
        and inspect.isclass(annotation)
        and issubclass(annotation, BaseModel)
    )


def tag_key(spec: Any) -> str | None:
    """The key, `model` or `kind`, that tells this table from its alternatives."""
    fields = spec.model_fields
    return next((tag for tag in TAGS if tag in fields and isinstance(fields[tag].default, str)), None)


def label(spec: Any) -> str:
    if tag := tag_key(spec):
        return f'`{tag} = "{spec.model_fields[tag].default}"`'
    return " ".join(re.findall(r"[A-Z][a-z\d]*", spec.__name__)).capitalize().replace(" makeham", "-Makeham")


def anchor(spec: Any) -> str:
    return f"{spec.__module__}.{spec.__name__}".replace(".", "-").lower()


def value_type(annotation: Any) -> str:
    """A type annotation in the words of TOML."""
    origin = typing.get_origin(annotation)
    arguments = [argument for argument in typing.get_args(annotation) if argument is not types.NoneType]
    if is_spec(annotation):
        return f"[{label(annotation)}](#{anchor(annotation)})"
    if origin is typing.Annotated:
        return value_type(arguments[0])
    if origin is typing.Literal:
        return ", ".join(f"`{json.dumps(choice)}`" for choice in arguments)
    if origin in (typing.Union, types.UnionType):
        return " or ".join(dict.fromkeys(map(value_type, arguments)))
    if origin in (tuple, list):
        return f"list ({value_type(arguments[0])})"
    if origin is dict:
        return f"table ({value_type(arguments[1])})"
    return TYPE_NAMES.get(annotation, "several forms")


def default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    if value is None or isinstance(value, BaseModel) or value in ({}, ()):
        return ""
    return f"`{toml_value(value)}`"


def toml_value(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {toml_value(part)}" for key, part in value.items()) + " }"
    return json.dumps(value, default=str)


def policy_columns() -> Iterator[str]:
    rows = [[f"`{name}`", kind, DESCRIPTIONS[name]] for name, kind in COLUMNS.items()]
    yield table(["Column", "Value", "Meaning"], rows)


def commands() -> Iterator[str]:
    for name, command in typer.main.get_command(app).commands.items():
        yield from command_sections(command, f"tailcube {name}")


def command_sections(command: Any, path: str) -> Iterator[str]:
    if hasattr(command, "commands"):
        for name, part in command.commands.items():
            yield from command_sections(part, f"{path} {name}")
        return
    yield f"### {path}"
    yield inspect.cleandoc(command.help or "")
    yield table(["Argument or flag", "Default", "Meaning"], map(parameter_row, command.params))


def parameter_row(parameter: Any) -> list[str]:
    names = [*parameter.opts, *parameter.secondary_opts]
    spelling = ", ".join(f"`{name if name.startswith('-') else name.upper()}`" for name in names)
    if parameter.required:
        usual = "required"
    elif parameter.default is None or parameter.default is False:
        usual = ""
    else:
        usual = f"`{parameter.default}`"
    return [spelling, usual, parameter.help or ""]
