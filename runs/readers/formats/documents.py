"""Read and validate TOML documents, with errors that name the file, the key and the cause."""

import functools
import re
import tomllib
import typing
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pydantic import BaseModel, TypeAdapter, ValidationError

from esg.core.errors import InputError, suggest
from runs.readers.formats.text import read_text

_MAX_PROBLEMS = 20
_TAGS = ("model", "kind")
_PLAIN_CAUSES = {
    "missing": "is required",
    "dict_type": "must be a table",
    "model_type": "must be a table",
    "model_attributes_type": "must be a table",
    "tuple_type": "must be a list",
    "string_type": "must be text, in quotes",
    "bool_type": "must be true or false",
    "int_from_float": "must be a whole number",
    "finite_number": "must be a finite number",
}


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(re.sub(r"\r\n?", "\n", text))
    except (ValueError, RecursionError) as error:
        hint = ""
        if re.search(r"Unescaped|Invalid hex|Unicode scalar", str(error)):
            hint = ". Write a Windows path with forward slashes, or in single quotes"
        elif re.search("[“”‘’]", text):
            hint = ". It has curly quotation marks, and TOML needs straight ones"
        raise InputError(f"{path}: the file is not valid TOML: {error}{hint}") from error


@functools.lru_cache(maxsize=64)
def _adapter(kind: Any) -> TypeAdapter[Any]:
    """Building the validator of a large union takes far longer than using it."""
    return TypeAdapter(kind)


def validated(kind: Any, data: Any, file: Path | str, key: str = "", context: Any = None) -> Any:
    """Validate `data` as the type `kind`. `key` is the dotted key at which `file` holds the data."""
    try:
        return _adapter(kind).validate_python(data, context=context)
    except ValidationError as error:
        # Unknown keys come first, since a misspelt key also makes the right one missing.
        errors = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        problems = list(dict.fromkeys(_explain(problem, kind, data, key) for problem in errors))
        lines = [f"{file}: {problem}" for problem in problems[:_MAX_PROBLEMS]]
        if len(problems) > _MAX_PROBLEMS:
            lines.append(f"… and {len(problems) - _MAX_PROBLEMS} more")
        raise InputError("\n".join(lines)) from None


def _explain(problem: Mapping[str, Any], kind: Any, data: Any, key: str) -> str:
    place, owners = _resolve_location(problem["loc"], kind, data, key)
    context = problem.get("ctx", {})
    value = problem["input"]
    match problem["type"]:
        case "extra_forbidden":
            known = [name for owner in owners for name in owner.model_fields]
            cause = f"is not a known key; {suggest(str(problem['loc'][-1]), known)}"
        case "union_tag_invalid" | "union_tag_not_found":
            tag = context["discriminator"].strip("'")
            place = f"{place}.{tag}".lstrip(".")
            cause = "is required"
            if "tag" in context:
                choices = re.findall(r"'([^']*)'", context["expected_tags"])
                cause = f"'{context['tag']}' is not known; {suggest(context['tag'], choices)}"
        case "value_error":
            cause = str(context["error"])
        case other if other in _PLAIN_CAUSES:
            cause = _PLAIN_CAUSES[other]
        case _:
            cause = re.sub(r"^\w+ should", "must", problem["msg"])
            cause += "" if isinstance(value, dict | list | tuple) else f", not {value!r}"
    return f"{place}: {cause}" if place else cause


def _resolve_location(location: Sequence[str | int], kind: Any, data: Any, key: str) -> tuple[str, list[Any]]:
    """Return a pydantic error location as a dotted key, and the Specs that could hold its last part.

    pydantic adds a label for the chosen member of each union. Users never write those, so they are dropped.
    """
    place, owners = key, list(_specs(kind))
    for i, part in enumerate(location):
        last = i == len(location) - 1
        if isinstance(data, list | tuple) and isinstance(part, int) and part < len(data):
            place, data = f"{place}[{part + 1}]", data[part]
        elif tagged := [spec for spec in owners if _is_union_label(spec, part, data) and not last]:
            owners = tagged
        elif isinstance(data, dict) and (part in data or (last and not _is_any_label(owners, part, data))):
            place, data = f"{place}.{part}".lstrip("."), data.get(part)
            fields = [spec.model_fields[part] for spec in owners if part in spec.model_fields]
            if fields and not last:
                owners = [spec for field in fields for spec in _specs(field.annotation)]
    return place, owners


def _is_union_label(spec: Any, label: str | int, data: Any) -> bool:
    tags = [spec.model_fields[tag].default for tag in _TAGS if tag in spec.model_fields]
    return label == spec.__name__ or (label in tags and any(data.get(tag) == label for tag in _TAGS))


def _is_any_label(owners: list[Any], label: str | int, data: Any) -> bool:
    return not str(label).isidentifier() or any(_is_union_label(spec, label, data) for spec in owners)


def _specs(annotation: Any) -> Iterator[Any]:
    """Yield every Spec class that a type annotation mentions."""
    is_class = typing.get_origin(annotation) is None and isinstance(annotation, type)
    if is_class and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _specs(argument)


@contextmanager
def located(file: Path | str, key: str = "") -> Iterator[None]:
    """Prefix the file and the key to any `InputError` from the block that does not name the file."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(f"{file}: "):
            raise
        raise InputError(f"{file}: {key}: {error}" if key else f"{file}: {error}") from None
