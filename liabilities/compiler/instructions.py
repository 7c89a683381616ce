"""LLVM instructions for the operations, on single doubles or on vectors of them."""

import struct

from liabilities.compiler import elementary

_ARITHMETIC = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
_COMPARISONS = {"less": "olt", "less_equal": "ole", "equal": "oeq", "not_equal": "une"}
_INTRINSICS = {"abs": "fabs", "floor": "floor", "sqrt": "sqrt", "accumulate": "fmuladd"}
Operand = str | float


class Code:
    """The text of one function, whose numbers are vectors of `width` doubles, or single ones if that is 1."""

    def __init__(self, width: int) -> None:
        self.width = width
        self.real, self.flag, self.bits = (
            kind if width == 1 else f"<{width} x {kind}>" for kind in ("double", "i1", "i64")
        )
        self.lines: list[str] = []
        self.declarations: dict[str, str] = {}
        self.block = "entry"
        self._names = 0

    def name(self) -> str:
        self._names += 1
        return f"v{self._names}"

    def do(self, instruction: str) -> None:
        self.lines.append(instruction)

    def let(self, instruction: str) -> str:
        name = "%" + self.name()
        self.lines.append(f"{name} = {instruction}")
        return name

    def label(self, name: str) -> None:
        self.lines.append(f"{name}:")
        self.block = name

    def text(self, operand: Operand) -> str:
        if isinstance(operand, str):
            return operand
        digits = "0x" + struct.pack(">d", operand).hex()
        return digits if self.width == 1 else f"splat (double {digits})"

    def arithmetic(self, operation: str, a: Operand, b: Operand) -> str:
        return self.let(f"{_ARITHMETIC[operation]} {self.real} {self.text(a)}, {self.text(b)}")

    def compare(self, test: str, a: Operand, b: Operand) -> str:
        return self.let(f"fcmp {test} {self.real} {self.text(a)}, {self.text(b)}")

    def select(self, flag: str, a: Operand, b: Operand) -> str:
        return self.let(f"select {self.flag} {flag}, {self.real} {self.text(a)}, {self.real} {self.text(b)}")

    def call(self, intrinsic: str, *operands: Operand) -> str:
        name = f"@llvm.{intrinsic}.{'' if self.width == 1 else f'v{self.width}'}f64"
        self.declarations[name] = f"declare {self.real} {name}({', '.join([self.real] * len(operands))})"
        listed = ", ".join(f"{self.real} {self.text(operand)}" for operand in operands)
        return self.let(f"call {self.real} {name}({listed})")

    def on_bits(self, number: str, *steps: tuple[str, int]) -> str:
        """Apply integer instructions, each with a constant, to the bits of a number."""
        bits = self.let(f"bitcast {self.real} {number} to {self.bits}")
        for instruction, whole in steps:
            constant = whole if self.width == 1 else f"splat (i64 {whole})"
            bits = self.let(f"{instruction} {self.bits} {bits}, {constant}")
        return self.let(f"bitcast {self.bits} {bits} to {self.real}")

    def extreme(self, test: str, a: Operand, b: Operand) -> str:
        """The minimum or the maximum, in one instruction. It is NaN if `b` is, but not if only `a` is."""
        return self.select(self.compare(test, a, b), a, b)

    def operate(self, operation: str, *operands: Operand) -> str:
        """Write any operation on numbers. A comparison gives a flag."""
        if operation in _ARITHMETIC:
            return self.arithmetic(operation, *operands)
        if operation in _COMPARISONS:
            return self.compare(_COMPARISONS[operation], *operands)
        if operation == "accumulate":
            total, amount, weight = operands
            return self.call("fmuladd", amount, weight, total)
        if operation in _INTRINSICS:
            return self.call(_INTRINSICS[operation], *operands)
        if self.width == 1 and operation in ("exp", "log", "power"):
            return self.call(operation.removesuffix("er"), *operands)
        return elementary.FUNCTIONS[operation](self, *operands)

    def look_up(self, table: tuple[float, ...], index: Operand) -> str:
        """Read a table, to whose end a NaN is added for any index outside it."""
        name = f"@table.{self.width}.{self.name()}"
        entries = ", ".join(f"double {Code(1).text(entry)}" for entry in (*table, float("nan")))
        self.declarations[name] = f"{name} = private constant [{len(table) + 1} x double] [{entries}]"
        size = float(len(table))
        index = self.select(self.compare("oge", index, 0.0), index, size)
        index = self.let(f"fptosi {self.real} {self.extreme('olt', size, index)} to {self.bits}")
        address = self.let(f"getelementptr double, ptr {name}, {self.bits} {index}")
        if self.width == 1:
            return self.let(f"load double, ptr {address}")
        result = "poison"
        for lane in range(self.width):
            entry = self.let(f"extractelement <{self.width} x ptr> {address}, i32 {lane}")
            entry = self.let(f"load double, ptr {entry}")
            result = self.let(f"insertelement {self.real} {result}, double {entry}, i32 {lane}")
        return result
