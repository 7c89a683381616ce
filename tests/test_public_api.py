"""The public names are typed and documented, and their examples run."""

import ast
import doctest
import importlib
import inspect
import re
from pathlib import Path
from typing import get_args

import pytest

from esg.core.spec import Spec
from tests.compatibility.surface import TABLES

PACKAGES = [importlib.import_module(name) for name in ("esg", "assets", "liabilities", "reports", "runs")]
PUBLIC = {
    f"{package.__name__}.{name}": getattr(package, name) for package in PACKAGES for name in package.__all__
}
FUNCTIONS = [name for name, value in PUBLIC.items() if inspect.isfunction(value)]
WITH_EXAMPLES = [name for name, value in PUBLIC.items() if ">>>" in (value.__doc__ or "")]


def reachable_specs():
    """Every spec that is exported or is a table of a run file, and every spec among their terms."""
    specs, pending = set(), [*PUBLIC.values(), *TABLES.values()]
    while pending:
        annotation = pending.pop()
        pending += get_args(annotation)
        if inspect.isclass(annotation) and issubclass(annotation, Spec) and annotation not in specs:
            specs.add(annotation)
            pending += [field.annotation for field in annotation.model_fields.values()]
    return sorted(specs, key=lambda spec: (spec.__module__, spec.__name__))


@pytest.mark.parametrize("spec", reachable_specs(), ids=lambda spec: f"{spec.__module__}.{spec.__name__}")
def test_every_term_has_a_description(spec):
    missing = [name for name, field in spec.model_fields.items() if not field.description]
    assert not missing, f"no description of {', '.join(missing)}"


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_public_function_documents_each_parameter_and_has_an_example(name):
    docstring = inspect.getdoc(PUBLIC[name]) or ""
    section = re.split(r"\n\w[\w ]*\n-{3,}\n", docstring.partition("Parameters\n----------\n")[2])[0]
    entries = [line.partition(":")[0] for line in section.splitlines() if not line.startswith(" ")]
    documented = set(re.findall(r"\w+", " ".join(entries)))
    assert documented == set(inspect.signature(PUBLIC[name]).parameters)
    assert name in WITH_EXAMPLES, "no example"


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for example in doctest.DocTestFinder().find(PUBLIC[name], name):
        runner.run(example)
    assert runner.tries > 0 and runner.failures == 0


@pytest.mark.parametrize("package", PACKAGES, ids=lambda package: package.__name__)
def test_the_stub_lists_exactly_the_public_names(package):
    folder = Path(package.__file__).parent
    stub = ast.parse((folder / "__init__.pyi").read_text(encoding="utf-8")).body
    imports = [alias for node in stub if isinstance(node, ast.ImportFrom) for alias in node.names]
    (listed,) = [ast.literal_eval(node.value) for node in stub if isinstance(node, ast.Assign)]
    assert (
        sorted(listed) == sorted(alias.asname or alias.name for alias in imports) == sorted(package.__all__)
    )
    assert (folder / "py.typed").is_file()
