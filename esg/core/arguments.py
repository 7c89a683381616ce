"""Checking the arguments of a public function, so that a wrong type is refused by name."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, ParamSpec, TypeVar, get_args, get_origin

from esg.core.errors import InputError
from esg.core.term_error import specs_in

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_TABLES = ("DataFrame", "Dataset")


def checking_types(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Refuse an argument that is not the spec, mapping of specs, DataFrame or Dataset of its annotation."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def checked(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        for name, value in (dict(zip(signature.parameters, args, strict=False)) | kwargs).items():
            parameter = signature.parameters.get(name)
            if parameter and value is not parameter.default:
                _check(name, value, parameter.annotation)
        return function(*args, **kwargs)

    return checked


def _check(name: str, value: Any, annotation: Any) -> None:
    if get_args(annotation)[1:] == (type(None),) and get_origin(get_args(annotation)[0]) is Mapping:
        annotation = get_args(annotation)[0]
    if get_origin(annotation) is Mapping:
        _require(name, value, Mapping, "a dict by name")
        for key, item in value.items():
            _check(f"{name}[{key!r}]", item, get_args(annotation)[1])
    elif specs := list(specs_in(annotation)):
        shared_base = next(base for base in specs[0].__mro__ if all(issubclass(one, base) for one in specs))
        _require(name, value, shared_base, "an instance of " + " or ".join(one.__name__ for one in specs))
    elif inspect.isclass(annotation) and annotation.__name__ in _TABLES:
        _require(name, value, annotation, f"a {annotation.__name__}")


def _require(name: str, value: Any, kind: type, wanted: str) -> None:
    if not isinstance(value, kind):
        given = f"the class {value.__name__} itself" if inspect.isclass(value) else type(value).__name__
        raise InputError(f"{name}: must be {wanted}, not {given}")
