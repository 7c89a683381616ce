"""Machine code for a reversed loop. For each row and block of paths it goes forwards, and then back."""

from collections.abc import Callable
from dataclasses import replace

from liabilities.compiler.graph import Loop
from liabilities.compiler.layout import Layout, Outputs
from liabilities.compiler.loops import ATTRIBUTES, Plan, Run
from liabilities.compiler.native import Kernel, Processor
from liabilities.compiler.reverse import Reversed, Taped
from liabilities.compiler.schedule import Block, Branch, schedule

_WIDTH = 8  # A narrow block keeps its many paths, sums and changes in the cache.


class ReverseKernel(Kernel):
    """Its `by_period` outputs are the graph's stores, for periods of one time step.

    The last of its paths is the tape, with room for each of `taped` at each time. All blocks use its first.
    Each answer to a request is followed by its change in each direction.
    """

    def __init__(self, graph: Reversed, processor: Processor | None = None) -> None:
        self.graph = graph
        paths = graph.loop.names("path")
        self.taped = list(dict.fromkeys(name.variable for name in paths if isinstance(name, Taped)))
        super().__init__(graph.loop, Outputs((), ()), processor)

    def lay_out(self, loop: Loop, outputs: Outputs, processor: Processor) -> tuple[Layout, int]:
        layout = Layout.of(loop, outputs)
        paths = [*(name for name in layout.paths if not isinstance(name, Taped)), "tape"]
        outputs = Outputs(tuple(loop.names("store")), self.graph.by_row)
        return replace(layout, paths=paths, outputs=outputs), _WIDTH

    def text(self, loop: Loop) -> str:
        block = schedule(loop)[0]
        forward = [item for item in block if _first(item) < self.graph.turn]
        run = _BothWays(loop, self.layout, self.width)
        run.turn, run.taped = self.graph.turn, self.taped
        plan = Plan(loop, self.layout, 1).whole(block)
        return "\n".join([plan, run.whole(forward, block[len(forward) :]), ATTRIBUTES])


def _first(item: int | Branch) -> int:
    return item.merges[0] if isinstance(item, Branch) else item


class _BothWays(Run):
    turn: int
    taped: list[str]

    def time_steps(self, forward: Block, backward: Block, steps: str, by_period: str, by_row: str) -> None:
        self.tape = self.let(f"load ptr, ptr {self.address('%paths', (len(self.paths) - 1, 1))}")
        self.by_period = by_period
        variables = self.variables()

        def write_tape(values: dict[str, str], index: str) -> None:
            for name in self.taped:
                self.do(f"store {self.real} {values[name]}, ptr {self._on_tape(name, index, 0)}, align 8")

        ahead = {at: name for at, name in variables.items() if at < self.turn}
        write_tape(self._sweep(ahead, forward, steps, write_tape), steps)
        final = self._sweep({at: name for at, name in variables.items() if at >= self.turn}, backward, steps)
        stride = self.let(f"mul i64 %blocks, {self.width}")
        for place, name in enumerate(self.layout.outputs.by_row):
            self.do(f"store {self.real} {final[name]}, ptr {self.address(by_row, (place, stride))}, align 8")

    def _sweep(
        self,
        variables: dict[int, str],
        block: Block,
        steps: str,
        write_tape: Callable[[dict[str, str], str], None] | None = None,
    ) -> dict[str, str]:
        """Go forwards if there is a tape to write, and otherwise back. Return the variables' last values."""
        loop, layout = self.loop, self.layout
        initial = {at: self.text(self.number(loop.initial[name])) for at, name in variables.items()}
        last, before = self.let(f"sub i64 {steps}, 1"), self.block
        with self.counting(steps) as count:
            self.values |= {at: self.carry(self.real, initial[at], before) for at in variables}
            self.index = count if write_tape else self.let(f"sub i64 {last}, {count}")
            self.slots = self.address(self.header, (len(layout.header), 1), (self.index, len(layout.slots)))
            if write_tape:
                write_tape({name: self.values[at] for at, name in variables.items()}, count)
            self.write(block)
            updated = {name: self.text(self.number(loop.updates[name])) for name in variables.values()}
            for at, name in variables.items():
                self.carry_on(self.values[at], updated[name])
        return updated

    def _on_tape(self, variable: str, index: str, offset: int) -> str:
        count = len(self.taped)
        place = offset * count + self.taped.index(variable)
        return self.address(self.tape, (index, count * self.width), (place, self.width))

    def compute(self, position: int) -> str:
        operation, arguments, name, _ = self.loop.nodes[position]
        if isinstance(name, Taped):
            return self.load(self._on_tape(name.variable, self.index, name.offset))
        if operation == "answer_change":
            return self.load(self.answer_address(arguments[0], 1 + name))
        if operation != "store":
            return super().compute(position)
        sums = self.layout.outputs.by_period
        at = self.address(
            self.by_period, (self.index, len(sums) * self.width), (sums.index(name), self.width)
        )
        total = self.arithmetic("add", self.load(at), self.number(arguments[1]))
        self.do(f"store {self.real} {total}, ptr {at}, align 8")
        return self.text(0.0)
