"""The function that Python calls: a loop over blocks of rows, with a lane for each row of a block.

    void kernel(Column *inputs, void **outputs, void *workspace, i64 rows)

A column is three 64-bit integers: its address, the distance between the lines of an array, and a
mask for the row's number, which is 0 if all rows read the first block. `rows` is a block or more.
"""

from collections import defaultdict
from collections.abc import Sequence

import jax
import numpy as np

from fuzzinv_jax.kernel.graph import Node, ancestry
from fuzzinv_jax.kernel.llvm.branches import with_branches
from fuzzinv_jax.kernel.llvm.elementary import FUNCTIONS
from fuzzinv_jax.kernel.llvm.emitter import EmittedNodes, Emitter, read
from fuzzinv_jax.kernel.llvm.flatten import flatten
from fuzzinv_jax.kernel.llvm.instructions import apply
from fuzzinv_jax.kernel.llvm.ir import BOOL, Function, Index, Module, Vector
from fuzzinv_jax.kernel.llvm.memory import UNROLLED, Position
from fuzzinv_jax.kernel.llvm.target import Target
from fuzzinv_jax.kernel.operations import VIEWS, Trait, operations_with

# Worth a branch to skip, where their inputs are those of the block before.
_DEAR = operations_with(Trait.DEAR)
# Two registers for each value give the processor two chains of work to interleave, but double the
# code. Past so many operations, that gains little, and costs a second to compile.
_MOST_OPERATIONS_IN_PAIRS = 2400
_SHARE_IN_LOOPS = 0.1  # past which they gain more, as each sum over nodes is one long chain
_MOST_INLINED_CALLS = 40  # of exp and its kin, which take about 30 instructions each


def module_text(
    inputs: Sequence[Node],
    outputs: Sequence[Node],
    likes: Sequence[jax.ShapeDtypeStruct],
    target: Target,
) -> str:
    """Returns the IR that computes `outputs`, and stores them as `likes` describe."""
    inputs, outputs = flatten(inputs, outputs)
    outputs = with_branches(inputs, outputs)
    nodes = [node for node in ancestry(outputs, deep=True) if node.op not in VIEWS]
    operations = sum(node.size if node.size <= UNROLLED else 1 for node in nodes)
    in_loops = sum(node.size > UNROLLED for node in nodes) > _SHARE_IN_LOOPS * operations
    registers = 1 + (operations <= _MOST_OPERATIONS_IN_PAIRS * (1 + in_loops))
    itemsize = inputs[0].dtype.itemsize
    module = Module(registers * target.register_bytes // itemsize, 8 * itemsize)
    entry = _Entry(Function(module))
    entry.write(inputs, outputs, likes)
    # Without the widths, LLVM splits vectors of 512 bits.
    bits = 8 * target.register_bytes
    shared = f'"prefer-vector-width"="{bits}" "min-legal-vector-width"="{bits}"'
    # A large frame must not step over the stack's guard page. For Windows, LLVM sees to that by
    # itself, and would take "inline-asm" for the name of a function.
    if target.triple.startswith("x86") and "windows" not in target.triple:
        shared += ' "probe-stack"="inline-asm"'
    inline = sum(node.op in FUNCTIONS for node in nodes) <= _MOST_INLINED_CALLS
    return "\n".join(
        [
            module.text(),
            f"attributes #0 = {{ {shared} }}",
            f"attributes #1 = {{ {'alwaysinline' * inline} {shared} }}",
            f"define i64 @lanes() nounwind {{ ret i64 {module.lanes} }}",
            f"define i64 @workspace_bytes() nounwind {{ ret i64 {entry.workspace.size} }}",
        ]
    )


class _Entry(Emitter):
    def write(
        self, inputs: list[Node], outputs: list[Node], likes: Sequence[jax.ShapeDtypeStruct]
    ) -> None:
        """Writes the whole kernel: the loop that fetches, computes and stores each block."""
        code, nodes = self.code, ancestry(outputs)
        groups, used = _dear_invariants(nodes), set(nodes)
        last = code.let(f"sub i64 %rows, {code.lanes}")
        with code.counted("%rows", code.lanes) as start:
            # The last block overlaps the one before, so that none is short.
            row = code.call("llvm.smin.i64", "i64", f"i64 {start}", f"i64 {last}")
            known, changed = EmittedNodes(), {}
            for column, node in enumerate(inputs):
                if node in used:
                    watched = any(node.sources & sources for sources in groups)
                    changed[node.sources] = self._fetch(node, column, row, known, watched)
            first = code.let(f"icmp eq i64 {start}, 0")
            for sources, group in groups.items():
                stale = first
                for flag in (flag for source, flag in changed.items() if source & sources):
                    stale = code.let(f"or i1 {stale}, {flag}")
                self._refresh(group, stale, known)
            self.evaluate(outputs, known)
            for column, (node, like) in enumerate(zip(outputs, likes, strict=True)):
                base = code.let(f"load ptr, ptr {code.address('ptr', '%outputs', column)}")
                for line in self.indices(int(np.prod(like.shape))):
                    value = read(known[node], Position(line if node.shape else 0))
                    self._store(base, code.sum(code.product(line, "%rows"), row), value, like.dtype)
        pointers = ", ".join(f"ptr noalias %{name}" for name in ("inputs", "outputs", "workspace"))
        code.define("kernel", f"void @kernel({pointers}, i64 %rows) nounwind #0", "ret void")

    def _fetch(self, node: Node, column: int, row: str, known: EmittedNodes, watched: bool) -> str:
        """Copies an input's block. Returns, if it is `watched`, whether that changed any bit."""
        code, bits = self.code, np.dtype(f"i{node.dtype.itemsize}")
        base, stride, mask = (
            code.let(f"load {kind}, ptr {code.address('i64', '%inputs', 3 * column + i)}")
            for i, kind in enumerate(("ptr", "i64", "i64"))
        )
        first = code.let(f"and i64 {row}, {mask}")
        copy = known[node] = self.workspace.buffer(node.dtype, node.size, lasting=True)
        differs = self.workspace.buffer(BOOL, 1)
        differs.write(Position(0), code.constant(False, BOOL))
        for line in self.indices(node.size):
            index = code.sum(code.product(line, stride), first)
            place = code.address(code.module.element(node.dtype), base, index)
            value = code.load(node.dtype, place, align=", align 1")
            if watched:
                both = (
                    apply(code, "bitcast", v, dtype=bits) for v in (value, copy(Position(line)))
                )
                differs.write(Position(0), apply(code, "or", differs(), apply(code, "ne", *both)))
            copy.write(Position(line), value)
            code.forget()
        return code.any(differs()) if watched else "false"

    def _refresh(self, group: list[Node], stale: str, known: EmittedNodes) -> None:
        """Computes a group of dear values again if they are `stale`, and else keeps the last."""
        kept = [self.workspace.buffer(node.dtype, node.size, lasting=True) for node in group]
        with self.code.when(stale):
            self.evaluate(group, inside := dict(known))
            self.copy([inside[node] for node in group], kept)
        known |= zip(group, kept, strict=True)

    def _store(self, base: str, index: Index, value: Vector, dtype: np.dtype) -> None:
        """Writes one block of a result to its column, in the column's type."""
        code = self.code
        if dtype == BOOL:
            flags = code.bits(apply(code, "convert_element_type", value, dtype=BOOL))
            value = code.vector(f"zext {flags} to <{code.lanes} x i8>", np.dtype("i1"))
        elif dtype.kind != "f" and value.dtype.kind == "f":
            # Codes and counts are in range, and the checked conversion goes lane by lane.
            kind = code.module.type(dtype)
            value = code.vector(f"freeze {kind} {code.let(f'fptosi {value} to {kind}')}", dtype)
        else:
            value = apply(code, "convert_element_type", value, dtype=dtype)
        code.store(
            code.address(code.module.element(value.dtype), base, index), 0, value, ", align 1"
        )


def _dear_invariants(nodes: list[Node]) -> dict[int, list[Node]]:
    """Groups the dear values that come before any loop by their inputs, the fewest first.

    In a grid, most parameters stay the same for many blocks, or for a whole call.
    """
    after_loops: set[Node] = set()
    groups: dict[int, list[Node]] = defaultdict(list)
    for node in nodes:
        if node.op == "loop" or not after_loops.isdisjoint(node.args):
            after_loops.add(node)
        elif node.op in _DEAR:
            groups[node.sources].append(node)
    return dict(sorted(groups.items(), key=lambda group: group[0].bit_count()))
