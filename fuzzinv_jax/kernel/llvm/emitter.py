"""Writes the steps of a flat graph as LLVM IR."""

import math
from collections.abc import Iterator, Sequence
from typing import cast

from fuzzinv_jax.kernel.graph import Loop, Node
from fuzzinv_jax.kernel.llvm.flatten import neutral
from fuzzinv_jax.kernel.llvm.instructions import apply
from fuzzinv_jax.kernel.llvm.ir import INT32, Function, Index, Vector
from fuzzinv_jax.kernel.llvm.memory import (
    FIRST,
    UNROLLED,
    Buffer,
    Position,
    Reader,
    Workspace,
    constant_reader,
    rearranged_reader,
)
from fuzzinv_jax.kernel.llvm.schedule import Step, schedule
from fuzzinv_jax.kernel.operations import VIEWS

Value = Vector | Reader | Buffer  # a scalar, or the way to read an array's entries
Emitted = Value | list[Value]  # a loop has a list of results
EmittedNodes = dict[Node, Emitted]


def read(value: Emitted, at: Position = FIRST) -> Vector:
    """Returns a scalar as it is, or one entry of an array."""
    assert not isinstance(value, list)
    return value if isinstance(value, Vector) else value(at)


class Emitter:
    """Writes the instructions that compute a graph's nodes into one function."""

    def __init__(self, code: Function) -> None:
        self.code, self.workspace = code, Workspace(code)
        self._running: Vector | None = None  # the lanes that the enclosing loops still need

    def indices(self, count: int, unrolled: bool = True) -> Iterator[Index]:
        """Yields each index of a short range, or once the counter of a loop over a long one."""
        if count <= (UNROLLED if unrolled else 1):
            yield from range(count)
        else:
            with self.code.counted(count) as index:
                yield index

    def copy(self, sources: Sequence[Emitted], targets: Sequence[Buffer]) -> None:
        """Writes each source into its target, with one loop for all targets of a size."""
        for size in dict.fromkeys(target.size for target in targets):
            for index in self.indices(size):
                for source, target in zip(sources, targets, strict=True):
                    if target.size == size:
                        target.write(Position(index), read(source, Position(index)))

    def evaluate(self, outputs: Sequence[Node], known: EmittedNodes) -> None:
        """Adds `outputs` to `known`. Other arrays give their memory back after their last use."""
        steps = schedule(outputs, known)
        last_use: dict[Node, float] = dict.fromkeys(outputs, math.inf)
        for i, step in reversed(list(enumerate(steps))):
            for node in reversed(step.nodes):
                until = last_use.get(node, i) if node.op in VIEWS and node.shape else i
                for arg in node.args:
                    last_use[arg] = max(last_use.get(arg, i), until)
        held: dict[Node, Buffer] = {}
        for i, step in enumerate(steps):
            for node in step.nodes:
                outlasts = step.inner and (node.op == "reduce" or last_use[node] > i)
                if outlasts or node.op == "concat":
                    held[node] = self.workspace.buffer(node.dtype, node.size)
            if step.inner:
                self._array_loop(step, held, known)
            else:
                for node in step.nodes:
                    known[node] = self._single(node, [known[arg] for arg in node.args], held)
            for node in [node for node in held if last_use[node] <= i and node.shape]:
                self.workspace.release(held.pop(node))
                del known[node]
        # A view of an array that is gone must not be found by a later call.
        for node in (node for step in steps for node in step.nodes):
            if node.shape and last_use[node] < math.inf:
                known.pop(node, None)

    def _single(self, node: Node, args: list[Emitted], held: dict[Node, Buffer]) -> Emitted:
        """Returns the value of a node that is not part of a loop over entries."""
        code = self.code
        match node.op:
            case "const" if not node.shape:
                return code.constant(node.params["value"][()], node.dtype)
            case "const":
                return constant_reader(code, node.params["value"])
            case "splat":
                return lambda at: read(args[0])
            case "pick":
                return cast(list[Value], args[0])[node.params["index"]]
            case "take":
                reader = rearranged_reader(code, cast(Reader, args[0]), node.params["positions"])
                return reader if node.shape else reader(FIRST)
            case "window":
                trip = code.let(f"extractelement {read(args[1])}, i32 0")
                first = code.product(code.let(f"sext i32 {trip} to i64"), node.size)

                def window(at: Position) -> Vector:
                    return read(args[0], Position(code.sum(first, at.flat(code))))

                return window if node.shape else window(FIRST)
            case "concat":
                start = 0
                for part, source in zip(node.args, args, strict=True):
                    self._write_at(held[node], start, part.size, source)
                    start += part.size
                return held[node]
            case "loop":
                return self._loop(
                    node.params["loop"], args, dict(zip(node.args, args, strict=True))
                )
        return self._entry(node, args, FIRST)

    def _write_at(self, target: Buffer, start: Index, size: int, source: Emitted) -> None:
        for index in self.indices(size):
            target.write(Position(self.code.sum(start, index)), read(source, Position(index)))

    def _entry(self, node: Node, args: list[Emitted], at: Position) -> Vector:
        """Returns one entry of an elementwise operation or a lookup."""
        code = self.code
        if node.op != "lookup":
            values = [
                read(value, at if arg.shape else FIRST)
                for value, arg in zip(args, node.args, strict=True)
            ]
            return apply(code, node.op, *values, dtype=node.dtype)
        positions, kind, result = read(args[1], at), code.module.type(node.dtype), "poison"
        element = code.module.element(node.dtype)
        for lane in range(code.lanes):
            position = code.let(f"extractelement {positions}, i32 {lane}")
            whole = read(args[0], Position(code.let(f"sext i32 {position} to i64")))
            entry = code.let(f"extractelement {whole}, i32 {lane}")
            result = code.let(f"insertelement {kind} {result}, {element} {entry}, i32 {lane}")
        return Vector(result, node.dtype, kind)

    def _array_loop(self, step: Step, held: dict[Node, Buffer], known: EmittedNodes) -> None:
        """Writes one loop over entries for a step's nodes, and adds those `held` to `known`."""
        code, short = self.code, step.outer * step.inner <= UNROLLED
        sums = {n: self.workspace.buffer(n.dtype, 1) for n in step.nodes if n.op == "reduce"}
        for outer in self.indices(step.outer, short):
            totals = {
                n: code.constant(neutral(n.params["combine"], n.dtype), n.dtype) for n in sums
            }
            rolled = step.inner > (UNROLLED if short else 1)
            if rolled:
                self.copy(list(totals.values()), list(sums.values()))
            for inner in self.indices(step.inner, short):
                at, here = Position(inner, outer, step.inner * (step.outer > 1)), EmittedNodes()
                for node in step.nodes:
                    args = [here[arg] if arg in here else known[arg] for arg in node.args]
                    if node not in sums:
                        here[node] = self._entry(node, args, at)
                        if node in held:
                            held[node].write(at, read(here[node]))
                    elif rolled:
                        total = apply(code, node.params["combine"], sums[node](), read(args[0], at))
                        sums[node].write(FIRST, total)
                    else:
                        value = read(args[0], at)
                        totals[node] = (
                            apply(code, node.params["combine"], totals[node], value)
                            if inner
                            else value
                        )
            for node in sums:
                held[node].write(Position(outer), sums[node]() if rolled else totals[node])
        known |= {n: held[n] if n.shape else held[n]() for n in step.nodes if n in held}

    def _loop(self, loop: Loop, args: list[Emitted], known: EmittedNodes) -> list[Value]:
        """Writes a loop, and returns its results. `known` holds its invariants."""
        code, room = self.code, self.workspace.buffer
        state = [room(node.dtype, node.size) for node in loop.state]
        stacks = [room(node.dtype, node.size * loop.trips) for node in loop.stacked]
        self.copy(args[: len(state)], state)

        def enter() -> None:
            known.update((n, b if n.shape else b()) for n, b in zip(loop.state, state, strict=True))

        def advance(trip: Index = 0) -> None:
            self.evaluate([*loop.following, *loop.stacked], known)
            for node, stack in zip(loop.stacked, stacks, strict=True):
                self._write_at(stack, code.product(trip, node.size), node.size, known[node])
            # A view may read the old state, so it is copied out before any of that is replaced.
            values = [known[node] for node in loop.following]
            for i, node in enumerate(loop.following):
                if node.shape and (node.op in VIEWS or node in loop.state):
                    values[i] = spare = room(node.dtype, node.size)
                    self.copy([known[node]], [spare])
            self.copy(values, state)

        if loop.test and not state:
            # LLVM must never see a value that was not written, even one that is not used.
            written = [stack for stack in stacks if stack.local]
            self.copy([code.constant(0, stack.dtype) for stack in written], written)
            with code.when(code.any(read(known[loop.test]))):
                advance()
        elif loop.test:
            top, body, after, outer = code.label(), code.label(), code.label(), self._running
            code.begin(top)
            enter()
            self.evaluate([loop.test], known)
            test = read(known[loop.test])
            self._running = apply(code, "and", test, outer) if outer else test
            code.begin(body, f"br i1 {code.any(self._running)}, label %{body}, label %{after}")
            advance()
            code.begin(after, f"br label %{top}")
            self._running = outer
        elif loop.trips and loop.counter:
            with code.counted(loop.trips) as index:
                trip = code.let(f"sub i64 {loop.trips - 1}, {index}") if loop.reverse else index
                known[loop.counter] = code.splat(code.let(f"trunc i64 {trip} to i32"), INT32)
                enter()
                advance(trip)
        return [buffer() if buffer.size == 1 else buffer for buffer in (*state, *stacks)]
