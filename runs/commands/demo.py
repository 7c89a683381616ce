"""The built-in example: a run file and a policy table that need nothing else."""

from importlib import resources
from pathlib import Path
from typing import Unpack

from esg.core.errors import InputError
from runs.commands.run import Outputs, run
from runs.commands.trace import trace
from runs.execution.options import ExecutionOptions, takes_execution_options
from runs.storage.files import atomic_write, lock_folder


@takes_execution_options
def demo(
    out: Path | str = "out",
    **execution: Unpack[ExecutionOptions],
) -> Outputs:
    """Write the example's `run.toml` and `policies.csv` to `out`, run them there, and trace one policy."""
    out = Path(out)
    files = {
        out / name: (resources.files("runs.example") / name).read_bytes()
        for name in ("run.toml", "policies.csv")
    }
    for path, content in files.items():
        if path.is_file() and path.read_bytes() != content:
            raise InputError(
                f"{path}: is not the example's, and would be lost. Use another -o, or run your own files "
                f"with `tailcube run {out / 'run.toml'} -o {out}`"
            )
    with lock_folder(out):
        for path, content in files.items():
            with atomic_write(path) as partial:
                partial.write_bytes(content)
    outputs = run(out / "run.toml", out, **execution)
    trace(out / "run.toml", out, policy="I01", scenario=1)
    return outputs
