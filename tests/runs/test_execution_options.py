"""The execution keywords are stated once, and every command that takes them shows them."""

import inspect
import re

import pytest

import runs
from tests.runs.command import tailcube

KEYWORDS = ["threads", "workers", "scheduler", "progress"]


@pytest.mark.parametrize("name", ["demo", "generate", "project", "run", "solve", "greeks", "hedge"])
def test_help_documents_every_parameter_of_a_command(name):
    command = getattr(runs, name)
    parameters = list(inspect.signature(command).parameters)
    section = inspect.getdoc(command).partition("Parameters\n")[2].partition("\nReturns\n")[0]
    assert parameters[-4:] == KEYWORDS
    assert re.findall(r"^(\w+)(?: :|$)", section, re.MULTILINE) == parameters


@pytest.mark.parametrize("command", ["run", "report", "check", "validate", "price", "calibrate index"])
def test_every_kind_of_command_refuses_zero_threads(command):
    outcome = tailcube(*command.split(), "file", "--threads", 0)
    assert outcome.code == 2
    assert "--threads" in outcome.err


def test_a_misspelt_keyword_is_refused_before_anything_is_written(tmp_path):
    with pytest.raises(TypeError, match="thread"):
        runs.demo(tmp_path / "out", thread=1)
    assert not (tmp_path / "out").exists()
