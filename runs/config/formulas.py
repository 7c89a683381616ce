"""Tables with `kind = "formula"`, which name a class in a user's Python file."""

from pathlib import Path
from typing import Any

from esg.core.errors import InputError
from esg.core.spec import Spec
from esg.core.user_code import load_class, read_sources
from runs.readers.formats.documents import located, validated
from runs.readers.formats.table_file import locate
from runs.readers.formats.text import read_text


def with_formula(table: Any, base: type[Spec], path: Path, key: str) -> Any:
    """Validate a formula's table as the subclass of `base` that it names. Return any other table as it is.

    `path` is the run file, and `key` the table's place in it.
    """
    if not isinstance(table, dict) or table.get("kind") != "formula":
        return table
    with located(path, f"{key}.formula"):
        file, _, name = str(table.get("formula", "")).rpartition(":")
        if not file.endswith(".py") or not name.isidentifier():
            raise InputError('must name a Python file and a class in it, as in formula = "rules.py:Name"')
        source = locate(file, path.parent)
        cls = load_class(read_sources(source, read_text), name)
        if not issubclass(cls, base):
            package = base.__module__.partition(".")[0]
            raise InputError(f"{source}: {name} must be a subclass of {package}.{base.__name__}")
    if "formula" not in base.model_fields:  # A product's class keeps the kind that it inherits.
        table = {term: value for term, value in table.items() if term not in ("kind", "formula")}
    return validated(cls, table, path, key)


def with_formulas(document: dict[str, Any], tables: str, base: type[Spec], path: Path) -> dict[str, Any]:
    """The document, with each formula among its `[tables.NAME]` validated as its own class."""
    given = document.get(tables)
    if not isinstance(given, dict):
        return document
    read = {name: with_formula(table, base, path, f"{tables}.{name}") for name, table in given.items()}
    return document | {tables: read}
