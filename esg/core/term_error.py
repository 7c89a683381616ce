"""The exception for an invalid term of a model, fund or product."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, get_args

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
    location, value = problem["loc"], problem["input"]
    match problem["type"]:
        case "missing":
            cause = "is required"
        case "extra_forbidden":
            cause = "is not a known term"
            if len(location) == 1:
                cause += f"; {suggest(str(location[0]), spec.model_fields)}"
        case "value_error":
            cause = str(problem["ctx"]["error"])
        case _:
            cause = re.sub(r"^\w+ should", "must", problem["msg"])
            if isinstance(value, str | int | float | None):
                cause += f", not {value!r}"
    term = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in location)
    return f"{spec.__name__}{term}: {cause}"
