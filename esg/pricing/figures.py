"""How a simulated figure and its standard error are named in a contract's results."""

from esg.arrays import Floats


def with_std_error(name: str, value: Floats | float, error: Floats | float) -> dict[str, float]:
    """The figure under `name` and its error under `name_std_error`, or under `std_error` for the `value`."""
    return {name: float(value), "std_error" if name == "value" else f"{name}_std_error": float(error)}
