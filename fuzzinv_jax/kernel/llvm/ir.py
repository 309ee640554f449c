"""The text of LLVM IR, in which every value is a vector with a lane for each row.

llvmlite's own builder makes an object for each instruction, and takes several times as long.
A true-or-false value is an integer of all ones or all zeros, which is how processors without
mask registers compare and blend. LLVM turns these into masks where there are such registers.
"""

import contextlib
import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

BOOL, INT32, INT64, FLOAT64 = map(np.dtype, ("bool", "int32", "int64", "float64"))
Index = int | str  # a number, or the name of a 64-bit scalar


@dataclass(frozen=True, slots=True)
class Vector:
    """A value of the IR, with a lane for each row. As text, it is its type and its name."""

    name: str
    dtype: np.dtype
    type: str
    constant: float | None = None

    def __str__(self) -> str:
        return f"{self.type} {self.name}"


class Module:
    """What the functions of one kernel share."""

    def __init__(self, lanes: int, mask_bits: int) -> None:
        self.lanes, self.mask_bits = lanes, mask_bits
        self.definitions: dict[str, str] = {}
        self._tables: dict[bytes, str] = {}
        self._types: dict[np.dtype, str] = {}

    def element(self, dtype: np.dtype) -> str:
        if dtype.kind == "f":
            return "double" if dtype.itemsize == 8 else "float"
        return f"i{self.mask_bits if dtype == BOOL else 8 * dtype.itemsize}"

    def type(self, dtype: np.dtype) -> str:
        if dtype not in self._types:
            self._types[dtype] = f"<{self.lanes} x {self.element(dtype)}>"
        return self._types[dtype]

    def bytes_of(self, dtype: np.dtype) -> int:
        return self.lanes * (self.mask_bits // 8 if dtype == BOOL else dtype.itemsize)

    def table(self, array: np.ndarray) -> str:
        """Returns the name of a constant array."""
        if array.dtype == BOOL:
            array = -array.astype(f"int{self.mask_bits}")
        content = array.tobytes()
        if content not in self._tables:
            name = self._tables[content] = f"@table{len(self._tables)}"
            text = "\\" + content.hex("\\")
            self.definitions[name] = (
                f'{name} = private constant [{len(content)} x i8] c"{text}", align 8'
            )
        return self._tables[content]

    def text(self) -> str:
        return "\n".join(self.definitions.values())


class Function:
    """The instructions of one function."""

    def __init__(self, module: Module) -> None:
        self.module, self.lanes = module, module.lanes
        self._numbers = itertools.count()
        self._allocas: list[str] = []
        self._lines: list[str] = []
        self._seen: dict[str, str] = {}  # in this basic block

    def define(self, name: str, head: str, last: str) -> None:
        lines = [f"define {head} {{", *self._allocas, *self._lines, last, "}"]
        self.module.definitions[name] = "\n".join(lines)

    def do(self, instruction: str) -> None:
        self._lines.append(instruction)

    def let(self, instruction: str) -> str:
        """Returns the name of the result. The same instruction is not repeated within a block."""
        name = self._seen.get(instruction)
        if name is None:
            name = self._seen[instruction] = f"%v{next(self._numbers)}"
            self._lines.append(f"{name} = {instruction}")
        return name

    def vector(self, instruction: str, dtype: np.dtype) -> Vector:
        return Vector(self.let(instruction), dtype, self.module.type(dtype))

    def constant(self, value: float, dtype: np.dtype) -> Vector:
        with np.errstate(all="ignore"):
            number = np.array(value).astype(dtype)
        if dtype.kind == "f":
            text = f"0x{number.astype(FLOAT64).view('u8').item():016X}"  # exact, even for NaN
        else:
            text = str(-int(number) if dtype == BOOL else number.view(f"i{dtype.itemsize}"))
        name = f"splat ({self.module.element(dtype)} {text})"
        return Vector(name=name, dtype=dtype, type=self.module.type(dtype), constant=number.item())

    def splat(self, scalar: str, dtype: np.dtype) -> Vector:
        kind, element = self.module.type(dtype), self.module.element(dtype)
        first = self.let(f"insertelement {kind} poison, {element} {scalar}, i32 0")
        zeros = f"<{self.lanes} x i32> zeroinitializer"
        return self.vector(f"shufflevector {kind} {first}, {kind} poison, {zeros}", dtype)

    def bits(self, mask: Vector) -> str:
        """Returns a mask as a vector of single bits, with its type."""
        return f"<{self.lanes} x i1> {self.let(f'icmp slt {mask}, zeroinitializer')}"

    def mask(self, comparison: str) -> Vector:
        bits = self.let(comparison)
        return self.vector(f"sext <{self.lanes} x i1> {bits} to {self.module.type(BOOL)}", BOOL)

    def any(self, mask: Vector) -> str:
        """Returns a scalar that says whether any lane is set."""
        packed = self.let(f"bitcast {self.bits(mask)} to i{self.lanes}")
        return self.let(f"icmp ne i{self.lanes} {packed}, 0")

    def call(self, name: str, result: str, *args: str) -> str:
        """Calls an intrinsic or a C function. Each argument is a type, a space and a name."""
        kinds = ", ".join(
            arg.rpartition("> ")[0] + ">" if arg[0] == "<" else arg.split()[0] for arg in args
        )
        self.module.definitions.setdefault(name, f"declare {result} @{name}({kinds}) nounwind")
        return self.let(f"call {result} @{name}({', '.join(args)})")

    def sum(self, a: Index, b: Index) -> Index:
        if isinstance(a, int) and isinstance(b, int):
            return a + b
        return a if b == 0 else b if a == 0 else self.let(f"add nsw i64 {a}, {b}")

    def product(self, a: Index, b: Index) -> Index:
        if isinstance(a, int) and isinstance(b, int):
            return a * b
        return 0 if 0 in (a, b) else a if b == 1 else self.let(f"mul nsw i64 {a}, {b}")

    def address(self, kind: str, base: str, index: Index) -> str:
        return (
            self.let(f"getelementptr inbounds {kind}, ptr {base}, i64 {index}") if index else base
        )

    def entry(self, array: np.ndarray, index: Index) -> str:
        """Returns one scalar of a constant array."""
        kind = self.module.element(array.dtype)
        return self.let(f"load {kind}, ptr {self.address(kind, self.module.table(array), index)}")

    def load(self, dtype: np.dtype, base: str, index: Index = 0, align: str = "") -> Vector:
        kind = self.module.type(dtype)
        return self.vector(f"load {kind}, ptr {self.address(kind, base, index)}{align}", dtype)

    def store(self, base: str, index: Index, value: Vector, align: str = "") -> None:
        self.do(f"store {value}, ptr {self.address(value.type, base, index)}{align}")

    def forget(self) -> None:
        """Ends the reuse of earlier instructions, as is needed between a store and a reload."""
        self._seen = {}

    def local(self, kind: str, count: int = 1) -> str:
        """Returns room on the stack, which LLVM keeps in registers if every index is a constant."""
        name = f"%local{next(self._numbers)}"
        self._allocas.append(f"{name} = alloca [{count} x {kind}]")
        return name

    def label(self) -> str:
        return f"block{next(self._numbers)}"

    def begin(self, label: str, branch: str | None = None) -> None:
        """Ends the block with `branch`, or else by going on, and begins the block `label`."""
        self._lines += [branch or f"br label %{label}", f"{label}:"]
        self.forget()

    @contextlib.contextmanager
    def when(self, condition: str) -> Iterator[None]:
        then, after = self.label(), self.label()
        self.begin(then, f"br i1 {condition}, label %{then}, label %{after}")
        yield
        self.begin(after)

    @contextlib.contextmanager
    def counted(self, end: Index, step: int = 1) -> Iterator[str]:
        """Writes a loop from 0 that runs at least once, and yields the name of its counter."""
        before, top, bottom, after = (self.label() for _ in range(4))
        self.begin(before)
        self.begin(top)
        yield (index := self.let(f"phi i64 [0, %{before}], [%{top}.next, %{bottom}]"))
        self.begin(bottom)
        self.do(f"%{top}.next = add nsw i64 {index}, {step}")
        more = self.let(f"icmp slt i64 %{top}.next, {end}")
        self.begin(after, f"br i1 {more}, label %{top}, label %{after}")
