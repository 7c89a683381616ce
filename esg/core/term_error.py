"""The exception for an invalid term of a model, fund or product."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import zip_longest
from typing import Any, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import PydanticCustomError
from pydantic_core.core_schema import ErrorType

from esg.core.errors import InputError, suggest


class TermError(InputError, ValidationError):
    """An invalid term. It is an `InputError`, and also pydantic's `ValidationError` with its `errors()`."""

    message: str

    def __str__(self) -> str:
        return self.message

    def __repr__(self) -> str:
        return f"TermError({self.message!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        return _term_error, (self.title, self.errors(), self.message)


@contextmanager
def raising_term_errors(spec: type[BaseModel]) -> Iterator[None]:
    """Turn a `ValidationError` into a `TermError` with one line for each problem."""
    try:
        yield
    except ValidationError as error:
        # Unknown terms come first, because a misspelt term also makes the intended one missing.
        problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        lines = dict.fromkeys(_describe(spec, problem) for problem in problems)
        raise _term_error(error.title, error.errors(), "\n".join(lines)) from None


def _term_error(title: str, problems: Sequence[Any], message: str) -> TermError:
    details = [
        problem
        if problem["type"] in get_args(ErrorType)
        else problem | {"type": PydanticCustomError(problem["type"], problem["msg"], problem.get("ctx"))}
        for problem in problems
    ]
    error = TermError.from_exception_data(title, details)
    error.message = message
    error.args = (message,)
    return error


def _describe(spec: type[BaseModel], problem: Mapping[str, Any]) -> str:
    term, known = _locate(spec, problem["loc"])
    value, context = problem["input"], problem.get("ctx", {})
    match problem["type"]:
        case "missing":
            cause = "is required"
        case "extra_forbidden":
            cause = "is not a known term" + (f"; {suggest(str(problem['loc'][-1]), known)}" if known else "")
        case "union_tag_not_found":
            cause = f"needs a {context['discriminator']}"
        case "union_tag_invalid":
            tag, choices = context["tag"], re.findall(r"'([^']*)'", context["expected_tags"])
            cause = f"'{tag}' is not a known {context['discriminator'][1:-1]}; {suggest(tag, choices)}"
        case "value_error":
            cause = str(context["error"])
        case "model_type" | "model_attributes_type":
            cause = f"must be an instance of {context.get('class_name', 'a model')}, or a dict of its terms"
        case _:
            cause = re.sub(r"^\w+ should", "must", problem["msg"])
            if isinstance(value, str | int | float | None):
                cause += f", not {value!r}"
    # The user never wrote the name of a private spec, so it is left out.
    place = term.removeprefix(".") if spec.__name__.startswith("_") and term else spec.__name__ + term
    return f"{place}: {cause}"


def _locate(spec: type[BaseModel], location: Sequence[Any]) -> tuple[str, list[str]]:
    """Return an error's place without pydantic's labels of union members, and the terms allowed there."""
    term = ""
    owners = [spec]
    known: list[str] = []
    for part, following in zip_longest(location, location[1:]):
        known = [name for owner in owners for name in owner.model_fields]
        labelled = {label: owner for owner in owners for label in _labels(owner)}
        if part in known:
            fields = [owner.model_fields[part] for owner in owners if part in owner.model_fields]
            owners = [inner for field in fields for inner in specs_in(field.annotation)]
        # A product may be named after a kind. Of two labels in a row, the first is then the user's name.
        elif part in labelled and following is not None and (following in known or following not in labelled):
            owners = [labelled[part]]
            continue
        term += f"[{part}]" if isinstance(part, int) else f".{part}"
    return term, known


def _labels(spec: type[BaseModel]) -> list[str]:
    tags = [spec.model_fields[tag].default for tag in ("model", "kind") if tag in spec.model_fields]
    return [spec.__name__, *(tag for tag in tags if isinstance(tag, str))]


def specs_in(annotation: Any) -> Iterator[type[BaseModel]]:
    """Yield every spec class that a type annotation mentions."""
    if get_origin(annotation) is None and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from specs_in(argument)
