"""What the two passes of a kernel share: writing the nodes, branches and loops of a schedule."""

from collections.abc import Iterator
from contextlib import contextmanager

from liabilities.compiler.graph import Loop
from liabilities.compiler.instructions import Code, Operand
from liabilities.compiler.layout import Layout
from liabilities.compiler.operations import TRUTH_VALUED
from liabilities.compiler.schedule import Block, Branch


class Pass(Code):
    """Writes the nodes of one level. A subclass says how inputs are read and results are kept."""

    level: int

    def __init__(self, loop: Loop, layout: Layout, width: int) -> None:
        super().__init__(width)
        self.loop = loop
        self.layout = layout
        self.values: dict[int, str] = {}  # a flag if the node is a truth value, and otherwise a number
        self.shortcuts: dict[int, int | float] = {}  # nodes that are known to equal another, or a constant

    def read_input(self, position: int) -> str:
        raise NotImplementedError

    def read_planned(self, position: int) -> str:
        raise NotImplementedError

    def keep(self, position: int) -> None:
        """Called once a node has its value."""

    def number(self, position: int) -> Operand:
        if (same := self.shortcuts.get(position)) is not None:
            return same if isinstance(same, float) else self.number(same)
        node = self.loop.nodes[position]
        if node.operation == "constant":
            return float(node.value)
        if position not in self.values:
            return self.read_planned(position)
        value = self.values[position]
        return self.select(value, 1.0, 0.0) if node.operation in TRUTH_VALUED else value

    def truth(self, position: int) -> str:
        if position in self.values and self.loop.nodes[position].operation in TRUTH_VALUED:
            return self.values[position]
        return self.compare("une", self.number(position), 0.0)

    def condition(self, position: int) -> str:
        """Return a single flag on which to branch."""
        return self.truth(position)

    def compute(self, position: int) -> str:
        operation, arguments, value, _ = self.loop.nodes[position]
        if not arguments or operation == "request":
            return self.read_input(position)
        if operation in ("where", "if"):
            return self.select(self.truth(arguments[0]), *map(self.number, arguments[1:]))
        if operation in ("and", "or"):
            return self.let(f"{operation} {self.flag} {self.truth(arguments[0])}, {self.truth(arguments[1])}")
        if operation == "not":
            return self.compare("oeq", self.number(arguments[0]), 0.0)
        if operation in ("minimum", "maximum"):
            return self._extreme("olt" if operation == "minimum" else "ogt", arguments)
        if operation == "lookup":
            return self.look_up(value, self.number(arguments[0]))
        return self.operate(operation, *map(self.number, arguments))

    def _extreme(self, test: str, arguments: tuple[int, ...]) -> str:
        """As in NumPy, the result is NaN if either number is. That costs more if both may be."""
        nodes, may_be_nan = self.loop.nodes, self.loop.may_be_nan
        first, second = sorted(arguments, key=lambda at: (may_be_nan[at], nodes[at].operation != "constant"))
        a = self.number(first)
        result = self.extreme(test, a, self.number(second))
        return self.select(self.compare("uno", a, 0.0), a, result) if may_be_nan[first] else result

    def is_mine(self, item: int | Branch) -> bool:
        if isinstance(item, Branch):
            return any(map(self.is_mine, (*item.merges, *item.sides[0], *item.sides[1])))
        return self.loop.levels[item] == self.level and item not in self.shortcuts

    def write(self, block: Block) -> None:
        for item in filter(self.is_mine, block):
            if isinstance(item, Branch):
                self._branch(item)
                continue
            if item not in self.values:
                self.values[item] = self.compute(item)
            self.keep(item)

    def _branch(self, branch: Branch) -> None:
        merges = list(filter(self.is_mine, branch.merges))
        labels, join = (self.name(), self.name()), self.name()
        self.fork(self.condition(branch.condition), *labels, is_rare=self._is_rare(branch.condition))
        arrivals = []
        for side, (label, block) in enumerate(zip(labels, branch.sides, strict=True)):
            self.label(label)
            self.write(block)
            values = [self.text(self.number(self.loop.nodes[merge].arguments[1 + side])) for merge in merges]
            arrivals.append([f"[{value}, %{self.block}]" for value in values])
            self.do(f"br label %{join}")
        self.label(join)
        for merge, true, false in zip(merges, *arrivals, strict=True):
            self.values[merge] = self.let(f"phi {self.real} {true}, {false}")
        for merge in merges:
            self.keep(merge)

    def _is_rare(self, condition: int) -> bool:
        """Guess that a test of equality, such as of a date, seldom holds, and that any other mostly does."""
        node = self.loop.nodes[condition]
        return node.operation == "equal" or (
            node.operation == "and" and any(map(self._is_rare, node.arguments))
        )

    def fork(self, flag: str, true: str, false: str, *, is_rare: bool) -> None:
        """Branch, with the weights by which LLVM decides what to keep in registers."""
        weights = "i32 1, i32 30" if is_rare else "i32 30, i32 1"
        self.do(f'br i1 {flag}, label %{true}, label %{false}, !prof !{{!"branch_weights", {weights}}}')

    @contextmanager
    def counting(self, count: str, first: str = "0") -> Iterator[str]:
        """Loop up to a count, which must be above the first index."""
        top, after, following = self.name(), self.name(), self.name()
        before = self.block
        self.do(f"br label %{top}")
        self.label(top)
        index = self.let(f"phi i64 [{first}, %{before}], [%{following}, %{top}.end]")
        yield index
        self.do(f"br label %{top}.end")
        self.label(f"{top}.end")
        self.do(f"%{following} = add i64 {index}, 1")
        self.do(f"br i1 {self.let(f'icmp slt i64 %{following}, {count}')}, label %{top}, label %{after}")
        self.label(after)

    def carry(self, kind: str, initial: str, before: str) -> str:
        """At the top of a loop, open a value that passes between iterations. `carry_on` gives the next."""
        name = self.name()
        self.do(f"%{name} = phi {kind} [{initial}, %{before}], [%{name}.next, %{self.block}.end]")
        return f"%{name}"

    def carry_on(self, carried: str, value: str) -> None:
        """The value is written into the phi itself, since LLVM 22 miscompiles a bitcast to the same type."""
        self.lines = [line.replace(f"[{carried}.next,", f"[{value},") for line in self.lines]

    def variables(self) -> dict[int, str]:
        """The names of this pass's variables, by their nodes."""
        nodes = enumerate(self.loop.nodes)
        return {at: node.value for at, node in nodes if node.operation == "state" and self.is_mine(at)}

    def address(self, array: str, *terms: tuple[str | int, str | int]) -> str:
        """The address of a double, at the sum of each index times its stride."""
        for index, stride in terms:
            array = self.let(
                f"getelementptr double, ptr {array}, i64 {self.let(f'mul i64 {index}, {stride}')}"
            )
        return array

    def function(self, name: str, arrays: str, sizes: str) -> str:
        arguments = [f"ptr noalias %{array}" for array in arrays.split()] + [
            f"i64 %{n}" for n in sizes.split()
        ]
        head = f"define void @{name}({', '.join(arguments)}) #0 {{"
        return "\n".join([*self.declarations.values(), head, "entry:", *self.lines, "ret void", "}"])
