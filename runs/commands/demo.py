"""The `demo` command."""

from importlib import resources
from pathlib import Path
from typing import Unpack

from esg.core.errors import InputError
from runs.commands.run import run
from runs.commands.trace import trace
from runs.execution.options import ExecutionOptions, takes_execution_options
from runs.storage.files import atomic_write, lock_folder
from runs.storage.results import Outputs


@takes_execution_options
def demo(out: Path | str = "out", **execution: Unpack[ExecutionOptions]) -> Outputs:
    """Run the built-in example, and trace one of its policies.

    Parameters
    ----------
    out : path
        The folder that receives the example's `run.toml` and `policies.csv`, and the outputs of running
        them. An edited copy of either file is never overwritten.

    Returns
    -------
    Outputs
        The paths written, and each set's headline figures.

    Examples
    --------
    >>> import runs, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     outputs = runs.demo(folder)
    >>> outputs.summary["pricing"].index[:3].tolist()
    ['income', 'savings', 'capital']
    """
    out = Path(out)
    example = resources.files("runs.example")
    files = {out / name: (example / name).read_bytes() for name in ("run.toml", "policies.csv")}
    for path, content in files.items():
        if path.is_file() and path.read_bytes() != content:
            raise InputError(
                f"{path}: differs from the example's file, and would be lost. Use another -o, or run your "
                f"own files with `tailcube run {out / 'run.toml'} -o {out}`"
            )
    with lock_folder(out):
        for path, content in files.items():
            with atomic_write(path) as partial:
                partial.write_bytes(content)
    outputs = run(out / "run.toml", out, **execution)
    trace(out / "run.toml", out, policy="I01", scenario=1)
    return outputs
