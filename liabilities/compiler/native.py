"""Machine code for a loop, and the arrays that it works on. It runs without the interpreter's lock."""

import ctypes
import math
import os
import threading
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import llvmlite.binding as llvm
import numpy as np

from esg.arrays import Floats, Ints
from liabilities.compiler.graph import Loop
from liabilities.compiler.layout import Layout, Outputs
from liabilities.compiler.loops import module_text
from liabilities.compiler.object_cache import cached
from liabilities.compiler.operations import PATH

_COMPILING = threading.Lock()


class Processor(NamedTuple):
    name: str
    features: str

    def width(self, variables: int) -> int:
        """The paths in a block: enough to hide the instructions' latency, with the variables in registers."""
        registers = 4 if variables <= 8 else 2
        return registers * (8 if "+avx512f" in self.features else 4)


@cache
def this_processor() -> Processor:
    """The host's processor, or the one that numba is told to compile for."""
    if name := os.environ.get("NUMBA_CPU_NAME"):
        return Processor(name, os.environ.get("NUMBA_CPU_FEATURES", ""))
    return Processor(llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten())


def aligned_zeros(*shape: int) -> Floats:
    """An array that starts on a cache line, so that no vector straddles two."""
    memory = np.zeros(math.prod(shape) + 8)
    start = -memory.ctypes.data % 64 // 8
    return memory[start : start + math.prod(shape)].reshape(shape)


def in_blocks(values: Floats, width: int, steps: int) -> Floats:
    """Copy (time step, path) into (block, `steps`, lane). Spare lanes repeat the last path."""
    whole, rest = divmod(values.shape[1], width)
    blocks = aligned_zeros(whole + bool(rest), steps, width)
    filled = blocks[:, : len(values)]
    filled[:whole] = values[:, : whole * width].reshape(len(values), whole, width).swapaxes(0, 1)
    if rest:
        filled[whole, :, :rest], filled[whole, :, rest:] = values[:, -rest:], values[:, -1:]
    return blocks


def target_machine(processor: Processor) -> llvm.TargetMachine:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(processor.name, processor.features, opt=2, jit=True)


class Kernel:
    """A compiled loop. Call `plan` for some rows, answer their requests, and then call `run`."""

    def __init__(self, loop: Loop, outputs: Outputs, processor: Processor | None = None) -> None:
        processor = processor or this_processor()
        self.layout, self.width = self.lay_out(loop, outputs, processor)

        def compile_code() -> bytes:
            with llvm.parse_assembly(self.text(loop), llvm.create_context()) as module:
                module.verify()
                return machine.emit_object(module)

        with _COMPILING:
            machine = target_machine(processor)
            code = cached(repr((loop.digest, outputs, processor, machine.triple)), compile_code)
            self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
            self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            self._engine.finalize_object()
        self._plan = self._function("plan", arrays=4, sizes=3)
        self._run = self._function("run", arrays=6, sizes=6)

    def lay_out(self, loop: Loop, outputs: Outputs, processor: Processor) -> tuple[Layout, int]:
        random_variables = sum(loop.levels[position] == PATH for position in loop.updates.values())
        return Layout.of(loop, outputs), processor.width(random_variables)

    def text(self, loop: Loop) -> str:
        return module_text(loop, self.layout, self.width)

    def _function(self, name: str, arrays: int, sizes: int) -> "ctypes._CFunctionType":
        signature = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arrays, *[ctypes.c_int64] * sizes)
        return signature(self._engine.get_function_address(name))

    def plan(self, steps: Ints, parameters: Floats, series: Floats) -> Floats:
        """Return each row's plan, given its number of time steps.

        `parameters` is (parameter, row), and `series` is (row, time step, series).
        """
        layout, rows, longest = self.layout, len(steps), int(steps.max())
        steps = np.ascontiguousarray(steps, np.int64)
        parameters, series = np.ascontiguousarray(parameters, float), np.ascontiguousarray(series, float)
        assert steps.min() > 0 and parameters.shape == (len(layout.parameters), rows)
        assert series.shape == (rows, longest, len(layout.series))
        plans = np.empty((rows, len(layout.header) + longest * len(layout.slots)))
        arrays = (steps, parameters, series, plans)
        self._plan(*(array.ctypes.data for array in arrays), rows, plans.shape[1], series[0].size)
        return plans

    def slots(self, plans: Floats) -> Floats:
        """View the plans as (row, time step, slot). What lies after a row's last step is undefined."""
        return plans[:, len(self.layout.header) :].reshape(len(plans), -1, len(self.layout.slots))

    def run(
        self, steps: Ints, plans: Floats, paths: Sequence[Floats], answers: Floats, period: int, sums: Floats
    ) -> Floats:
        """Add to `sums`, which is (block, period, output, lane), and return (row, output, path).

        `paths` come from `in_blocks`, all with the same `steps`. `answers` is (answer, path).
        """
        outputs, blocks = self.layout.outputs, len(sums)
        steps = np.ascontiguousarray(steps, np.int64)
        assert sums.flags.c_contiguous and sums.shape[2:] == (len(outputs.by_period), self.width)
        assert steps.max() <= period * sums.shape[1] and len(paths) == len(self.layout.paths)
        assert all(len(path) == blocks and path.shape[1] >= steps.max() for path in paths)
        assert answers.flags.c_contiguous and answers.shape[1] == blocks * self.width
        by_row = aligned_zeros(len(steps), len(outputs.by_row), blocks * self.width)
        addresses = np.array([path.ctypes.data for path in paths], np.uint64)
        path_size = paths[0].strides[0] // 8 if paths else 0
        arrays = (steps, plans, addresses, answers, sums, by_row)
        self._run(
            *(array.ctypes.data for array in arrays), *plans.shape, blocks, path_size, sums[0].size, period
        )
        return by_row
