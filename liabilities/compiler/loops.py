"""A loop as two LLVM functions: `plan`, on single numbers, and `run`, on vectors of paths."""

import math
from typing import NamedTuple

from liabilities.compiler.graph import Loop
from liabilities.compiler.layout import Layout
from liabilities.compiler.operations import PATH, ROW, TIME
from liabilities.compiler.passes import Pass
from liabilities.compiler.schedule import Block, Branch, schedule

ATTRIBUTES = 'attributes #0 = { nounwind "prefer-vector-width"="512" "min-legal-vector-width"="512" }'


class _Progress(NamedTuple):
    """How far a block of paths has got: the time steps done, and the open period's sums and last step."""

    done: str
    sums: str
    period_end: str
    variables: dict[int, str]


def module_text(loop: Loop, layout: Layout, width: int) -> str:
    each_step, closing = schedule(loop)
    plan = Plan(loop, layout, 1).whole(each_step + closing)
    return "\n".join([plan, Run(loop, layout, width).whole(each_step, closing), ATTRIBUTES])


class Plan(Pass):
    """For each row and time step, compute and store all that is the same on every path."""

    level = TIME

    def whole(self, block: Block) -> str:
        loop, layout = self.loop, self.layout
        with self.counting("%rows") as self.row:
            steps = self.let(f"load i64, ptr {self.address('%steps', (self.row, 1))}")
            self.header = self.address("%plans", (self.row, "%plan_size"))
            for position, node in enumerate(loop.nodes):
                if loop.levels[position] == ROW and node.operation != "constant":
                    self.values[position] = self.compute(position)
                    self.keep(position)
            variables = self.variables()
            initial = {at: self.text(self.number(loop.initial[name])) for at, name in variables.items()}
            before = self.block
            with self.counting(steps) as self.index:
                self.values |= {at: self.carry("double", initial[at], before) for at in variables}
                self.slots = self.address(
                    self.header, (len(layout.header), 1), (self.index, len(layout.slots))
                )
                for _, slot in layout.requests:
                    self._store(self.text(math.nan), self.slots, slot)
                self.write(block)
                for at, name in variables.items():
                    self.carry_on(self.values[at], self.text(self.number(loop.updates[name])))
        return self.function("plan", "steps parameters series plans", "rows plan_size series_size")

    def is_mine(self, item: int | Branch) -> bool:
        return super().is_mine(item) or (
            isinstance(item, int) and self.loop.nodes[item].operation == "request"
        )

    def compute(self, position: int) -> str:
        """A power is slow, and its arguments seldom change from one time step to the next."""
        node = self.loop.nodes[position]
        if node.operation != "power" or self.loop.levels[position] == ROW:
            return super().compute(position)
        arguments = [self.text(self.number(argument)) for argument in node.arguments]
        *earlier, result = cells = ["%" + self.name() for _ in range(3)]
        for cell in cells:
            self.lines[:0] = [f"{cell} = alloca double", f"store double {self.text(math.nan)}, ptr {cell}"]
        changed = [
            self.compare("une", self.let(f"load double, ptr {cell}"), argument)
            for cell, argument in zip(earlier, arguments, strict=True)
        ]
        again, after = self.name(), self.name()
        self.fork(self.let(f"or i1 {changed[0]}, {changed[1]}"), again, after, is_rare=True)
        self.label(again)
        for cell, value in zip(cells, [*arguments, super().compute(position)], strict=True):
            self.do(f"store double {value}, ptr {cell}")
        self.do(f"br label %{after}")
        self.label(after)
        return self.let(f"load double, ptr {result}")

    def read_input(self, position: int) -> str:
        operation, arguments, name, _ = self.loop.nodes[position]
        layout = self.layout
        if operation == "index":
            return self.let(f"sitofp i64 {self.index} to double")
        if operation == "request":
            return self.text(self.number(arguments[0]))
        if operation == "parameter":
            at = self.address("%parameters", (layout.parameters.index(name), "%rows"), (self.row, 1))
        else:
            at = self.address("%series", (self.row, "%series_size"), (self.index, len(layout.series)))
            at = self.address(at, (layout.series.index(name), 1))
        return self.let(f"load double, ptr {at}")

    def keep(self, position: int) -> None:
        if position in self.layout.header:
            self._store(self.text(self.number(position)), self.header, self.layout.header.index(position))
        elif position in self.layout.slots:
            self._store(self.text(self.number(position)), self.slots, self.layout.slots.index(position))

    def _store(self, value: str, array: str, slot: int) -> None:
        self.do(f"store double {value}, ptr {self.address(array, (slot, 1))}")


class Run(Pass):
    """For each block of paths and each row, take the variables through every time step in registers."""

    level = PATH

    def whole(self, each_step: Block, closing: Block) -> str:
        width, outputs = self.width, self.layout.outputs
        with self.counting("%blocks") as self.lanes, self.counting("%rows") as row:
            self.header = self.address("%plans", (row, "%plan_size"))
            self.paths = [
                self.address(
                    self.let(f"load ptr, ptr {self.address('%paths', (k, 1))}"), (self.lanes, "%path_size")
                )
                for k in range(len(self.layout.paths))
            ]
            by_period = self.address("%by_period", (self.lanes, "%sums_size"))
            row_size = self.let(f"mul i64 %blocks, {width * len(outputs.by_row)}")
            by_row = self.address("%by_row", (row, row_size), (self.lanes, width))
            steps = self.let(f"load i64, ptr {self.address('%steps', (row, 1))}")
            self.time_steps(each_step, closing, steps, by_period, by_row)
        arrays = "steps plans paths answers by_period by_row"
        return self.function("run", arrays, "rows plan_size blocks path_size sums_size period")

    def time_steps(self, each_step: Block, closing: Block, steps: str, by_period: str, by_row: str) -> None:
        """If the loop has shortcuts, a second copy with them takes over once they hold on every path."""
        initial = {
            at: self.text(self.number(self.loop.initial[name])) for at, name in self.variables().items()
        }
        absorbed, finished = self.name(), self.name()
        progress = _Progress("0", by_period, "%period", initial)
        progress = self._loop(
            each_step, closing, steps, by_row, progress, absorbed if self.loop.shortcuts else None
        )
        if self.loop.shortcuts:
            self.do(f"br label %{finished}")
            self.label(absorbed)
            self.values, self.shortcuts = {}, dict(self.loop.shortcuts)
            self._loop(each_step, closing, steps, by_row, progress, None)
            self.do(f"br label %{finished}")
            self.label(finished)

    def _loop(
        self,
        each_step: Block,
        closing: Block,
        steps: str,
        by_row: str,
        start: _Progress,
        absorbed: str | None,
    ) -> _Progress:
        """Write one loop over the time steps, and return its progress at the end of each."""
        loop, layout, outputs = self.loop, self.layout, self.layout.outputs
        variables, before = self.variables(), self.block
        with self.counting(steps, start.done) as self.index:
            self.values |= {at: self.carry(self.real, start.variables[at], before) for at in variables}
            sums, period_end = (
                self.carry("ptr", start.sums, before),
                self.carry("i64", start.period_end, before),
            )
            self.slots = self.address(self.header, (len(layout.header), 1), (self.index, len(layout.slots)))
            self.write(each_step)
            updated = {at: self.text(self.number(loop.updates[name])) for at, name in variables.items()}
            done = self.let(f"add i64 {self.index}, 1")
            ends = [self.let(f"icmp eq i64 {done}, {end}") for end in (period_end, steps)]
            close, after, still_open = self.name(), self.name(), self.block
            self.fork(self.let(f"or i1 {ends[0]}, {ends[1]}"), close, after, is_rare=True)

            self.label(close)
            self.write(closing)
            self._add(outputs.by_period, sums, self.width)
            self._add(outputs.by_row, by_row, self.let(f"mul i64 %blocks, {self.width}"))
            carried = [
                ("ptr", sums, sums, self.address(sums, (len(outputs.by_period), self.width))),
                ("i64", period_end, period_end, self.let(f"add i64 {period_end}, %period")),
            ]
            for at, name in variables.items():
                restarted = self.text(0.0) if name in loop.totals else updated[at]
                carried.append((self.real, self.values[at], updated[at], restarted))
            closed = self.block
            self.do(f"br label %{after}")

            self.label(after)
            for kind, name, within, anew in carried:
                self.do(f"{name}.next = phi {kind} [{within}, %{still_open}], [{anew}, %{closed}]")
            following = {at: f"{self.values[at]}.next" for at in variables}
            if absorbed:
                (watched,) = variables.keys() & dict(loop.shortcuts).keys()
                self._leave_if_zero(following[watched], done, steps, absorbed)
        return _Progress(done, f"{sums}.next", f"{period_end}.next", following)

    def _leave_if_zero(self, value: str, done: str, steps: str, label: str) -> None:
        """Jump if the value is 0 on every path and time steps remain. It is tested in one step of eight."""
        test, stay, bits = self.name(), self.name(), f"i{self.width}"
        self.fork(self.let(f"icmp eq i64 {self.let(f'and i64 {done}, 7')}, 0"), test, stay, is_rare=True)
        self.label(test)
        others = self.let(f"bitcast {self.flag} {self.compare('une', value, 0.0)} to {bits}")
        is_zero, remain = self.let(f"icmp eq {bits} {others}, 0"), self.let(f"icmp slt i64 {done}, {steps}")
        self.fork(self.let(f"and i1 {is_zero}, {remain}"), label, stay, is_rare=True)
        self.label(stay)

    def _add(self, names: tuple[str, ...], array: str, stride: str | int) -> None:
        for place, name in enumerate(names):
            at = self.address(array, (place, stride))
            total = self.arithmetic("add", self.load(at), self.number(self.loop.results[name]))
            self.do(f"store {self.real} {total}, ptr {at}, align 8")

    def load(self, address: str) -> str:
        return self.let(f"load {self.real}, ptr {address}, align 8")

    def _planned(self, position: int, kind: str = "double") -> str:
        if position in self.layout.header:
            at = self.address(self.header, (self.layout.header.index(position), 1))
        else:
            at = self.address(self.slots, (self.layout.slots.index(position), 1))
        return self.let(f"load {kind}, ptr {at}")

    def read_planned(self, position: int) -> str:
        first = self.let(f"insertelement {self.real} poison, double {self._planned(position)}, i32 0")
        everywhere = f"<{self.width} x i32> zeroinitializer"
        return self.let(f"shufflevector {self.real} {first}, {self.real} poison, {everywhere}")

    def condition(self, position: int) -> str:
        return self.let(f"icmp ne i64 {self._planned(position, 'i64')}, 0")

    def read_input(self, position: int) -> str:
        node = self.loop.nodes[position]
        if node.operation == "path":
            path = self.paths[self.layout.paths.index(node.value)]
            return self.load(self.address(path, (self.index, self.width)))
        return self.load(self.answer_address(position))

    def answer_address(self, request: int, offset: int = 0) -> str:
        answer = self.let(f"fptosi double {self._planned(request)} to i64")
        size = self.let(f"mul i64 %blocks, {self.width}")
        return self.address("%answers", (answer, size), (offset, size), (self.lanes, self.width))
