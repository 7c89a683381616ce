"""Random formulas, compiled, against the same Python on floats. Also the elementary functions."""

import math
import pickle
import platform
import random
from types import SimpleNamespace

import llvmlite.binding as llvm
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr

from liabilities.compiler import object_cache
from liabilities.compiler.graph import Loop
from liabilities.compiler.interpret import evaluate
from liabilities.compiler.layout import Layout, Outputs
from liabilities.compiler.loops import module_text
from liabilities.compiler.native import (
    Kernel,
    Processor,
    aligned_zeros,
    in_blocks,
    target_machine,
    this_processor,
)
from liabilities.compiler.simplify import simplified
from liabilities.compiler.symbols import Table
from liabilities.compiler.tracing import Tracer, run_step

VARIABLES = "uvxy"  # u and v are the same on every path
PROCESSORS = [this_processor()]
if "+avx2" in this_processor().features:
    PROCESSORS += [Processor("haswell", "+avx2,+fma"), Processor("x86-64", "")]
# These round exactly as floats do, so a comparison cannot fall the other way.
EXACT = [
    "({} + {})",
    "({} - {})",
    "({} * {})",
    "({} / (1 + abs({})))",
    "(-{})",
    "np.minimum({}, {})",
    "np.maximum({}, {})",
    "np.clip({}, -1, {})",
    "np.sqrt(np.abs({}))",
    "np.floor({})",
    "np.ceil({})",
    "({} % 3)",
    "({} // 0.5)",
    "np.where({} > {}, {}, {})",
    "np.where(np.less_equal({}, {}) | ~np.equal({}, 1), {}, 2)",
    "(1.0 * (np.greater_equal({}, 0) & np.not_equal({}, {})))",
    "TABLE[np.clip({}, 0, 2)]",
]
UNIFORM = ["s['u']", "s['v']", "t", "p", "q", "ZERO", "ONE", "np.float64(0.25)"]
NAMES = {"np": np, "TABLE": Table((0.5, -2.0, 3.0)), "ZERO": np.float64(0), "ONE": np.float64(1)}


def expression(draw, leaves, depth):
    if depth == 0 or draw.random() < 0.2:
        return draw.choice(leaves)
    form = draw.choice(EXACT)
    return form.format(*(expression(draw, leaves, depth - 1) for _ in range(form.count("{}"))))


def statements(draw, depth):
    lines = []
    for _ in range(draw.randint(1, 3)):
        if depth and draw.random() < 0.4:
            test = draw.choice(["t % 3 == 0", "t > p and q < 1", f"{expression(draw, UNIFORM, 2)} > 0"])
            for head in (f"if {test}:", "else:")[: draw.randint(1, 2)]:
                lines += [head, *(f"    {line}" for line in statements(draw, depth - 1))]
        else:
            name = draw.choice(VARIABLES)
            leaves = UNIFORM + ["s['x']", "s['y']", "z", "z"] * 2 * (name in "xy")
            lines.append(f"s['{name}'] = np.clip({expression(draw, leaves, 3)}, -50, 50)")
    return lines


def random_steps(seed):
    draw, steps = random.Random(seed), []
    for _ in range(3):
        names = dict(NAMES)
        exec("def step(s, t, p, q, z):\n" + "\n".join(f"    {line}" for line in statements(draw, 2)), names)
        steps.append(names["step"])
    return steps


def traced(steps):
    tracer = Tracer()
    with tracer.recording():
        p, q = tracer.read("parameter", "p"), tracer.read("parameter", "q")
        tracer.variables |= {name: tracer.read("state", name) for name in VARIABLES}
        for step in steps:
            run_step("step", step, tracer.variables, tracer.read("index"), p, q, tracer.read("path", "z"))
    updates = {name: tracer.symbol(value).position for name, value in tracer.variables.items()}
    return Loop(tuple(tracer.nodes), dict.fromkeys(VARIABLES, p.position), updates, updates)


def compiled(loop, z, values, processor):
    """Return the variables as (time step, variable, path)."""
    kernel = Kernel(loop, Outputs(tuple(VARIABLES), ()), processor)
    layout, steps = kernel.layout, np.array([len(z)])
    parameters = np.reshape([values[name] for name in layout.parameters], (-1, 1))
    plans = kernel.plan(steps, parameters, np.empty((1, len(z), 0)))
    blocks = in_blocks(z, kernel.width, len(z))
    sums = aligned_zeros(len(blocks), len(z), len(layout.outputs.by_period), kernel.width)
    kernel.run(steps, plans, [blocks] * len(layout.paths), np.zeros((1, blocks[:, 0].size)), 1, sums)
    found = np.zeros((len(z), len(VARIABLES), z.shape[1]))
    for place, name in enumerate(layout.outputs.by_period):
        found[:, VARIABLES.index(name)] = np.hstack(sums[:, :, place])[:, : z.shape[1]]
    return found


@settings(max_examples=60, deadline=None)
@given(st.integers(0, 10**9), st.sampled_from(PROCESSORS), st.sampled_from([0.0, 1.0, 0.7]), st.booleans())
def test_random_formulas_give_what_floats_give(seed, processor, q, q_is_known):
    steps, values = random_steps(seed), {"p": np.float64(2.5), "q": np.float64(q)}
    z = np.random.default_rng(seed).normal(size=(8, 5))
    expected = np.empty((len(z), len(VARIABLES), z.shape[1]))
    for path in range(z.shape[1]):
        s = dict.fromkeys(VARIABLES, values["p"])
        for t in range(len(z)):
            for step in steps:
                step(s, np.float64(t), *values.values(), z[t, path])
            expected[t, :, path] = list(s.values())

    loop = simplified(pickle.loads(pickle.dumps(traced(steps))), VARIABLES, {"q": q} if q_is_known else {})
    np.testing.assert_array_equal(compiled(loop, z, values, processor), expected)
    history = evaluate(loop, lambda kind, name, t, _: z[t, 0] if kind == "path" else values[name], len(z))
    interpreted = [[nodes[loop.results[name]] for name in VARIABLES] for nodes in history]
    np.testing.assert_array_equal(interpreted, expected[..., 0])


EDGES = [0, 1, -1, 2, -3, 1e-310, 1e300, -1e300, 709.7, 710, -745, -800, math.inf, -math.inf, math.nan]
FUNCTIONS = {
    "exp": np.exp,
    "log": np.log,
    "ndtr": ndtr,
    "cube": lambda z: z**3,
    "inverse square": lambda z: z**-2,
    "twelfth root": lambda z: np.abs(z) ** (1 / 12),
    "power": lambda z: 1.5**z,
    "minimum of NaN": lambda z: np.minimum(np.sqrt(z), np.log(5 - z)),
    "maximum of NaN": lambda z: np.maximum(np.log(z), 1),
    "interp": lambda z: np.interp(z, [-1, 0.5, 4], [2, 7, 3], right=9),
}


@pytest.mark.parametrize("processor", PROCESSORS, ids=lambda processor: processor.name)
@pytest.mark.parametrize("name", FUNCTIONS)
def test_functions_match_numpy_and_scipy(name, processor):
    z = np.concatenate([EDGES, np.linspace(-37, 37, 301), np.geomspace(1e-9, 600, 100)])
    loop = traced([lambda s, t, p, q, z: s.update(x=FUNCTIONS[name](z))])
    found = compiled(simplified(loop, VARIABLES, {}), z[None], {"p": 0.0}, processor)[0, 2]
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(found, FUNCTIONS[name](z), rtol=3e-13, atol=1e-300)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="the registers' names are those of x86")
def test_code_for_a_processor_without_avx512_uses_its_own_vectors():
    processor = Processor("haswell", "+avx2,+fma")
    loop = simplified(traced([lambda s, t, p, q, z: s.update(x=s["x"] * np.exp(z))]), "x", {})
    text = module_text(loop, Layout.of(loop, Outputs(("x",), ())), processor.width(1))
    assembly = target_machine(processor).emit_assembly(llvm.parse_assembly(text))
    assert "vmulpd" in assembly and "%ymm" in assembly and "%zmm" not in assembly


def test_damaged_machine_code_is_compiled_again(tmp_path, monkeypatch):
    monkeypatch.setattr(object_cache, "cache_folder", lambda name: tmp_path)
    calls = SimpleNamespace(count=0)

    def compile_code():
        calls.count += 1
        return b"code"

    assert [object_cache.cached("key", compile_code) for _ in range(2)] == [b"code"] * 2 and calls.count == 1
    (stored,) = tmp_path.iterdir()
    stored.write_bytes(b"x" + stored.read_bytes()[1:])
    assert object_cache.cached("key", compile_code) == b"code" and calls.count == 2
