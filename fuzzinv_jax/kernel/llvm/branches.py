"""Puts work that only one side of a choice needs under a branch, which a block of rows may skip.

Each such group becomes a `Loop` with a test and no state: it runs once, if any lane's test holds.
"""

import itertools
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fuzzinv_jax.kernel.graph import Loop, Node, ancestry
from fuzzinv_jax.kernel.llvm.elementary import FUNCTIONS
from fuzzinv_jax.kernel.llvm.memory import UNROLLED
from fuzzinv_jax.kernel.operations import VIEWS

Guard = tuple[Node, bool]  # a test, and the value at which the work is needed
# In additions. A branch keeps the processor from overlapping work, so a little is not worth one.
_LEAST_WORK, _LEAST_PART = 60, 12
_LOST_OVERLAP = 150  # more, where it has exp or its kin, whose long chains most need overlapping
_WORK = dict.fromkeys(FUNCTIONS, 30) | {"div": 4, "sqrt": 4, "loop": 200}
_WORK |= dict.fromkeys((*VIEWS, "input", "variable"), 0)
_BOOL = np.dtype(bool)


def with_branches(inputs: Sequence[Node], outputs: Sequence[Node]) -> list[Node]:
    """Returns the outputs of a copy of the graph, which has the same inputs."""
    copier = _Copier(max((node.order for node in inputs), default=0) + 1)
    return copier.scope(outputs, {node: node for node in inputs}, set())


class _Copier:
    def __init__(self, first: int) -> None:
        self._orders = itertools.count(first)

    def scope(
        self, outputs: Sequence[Node], new: dict[Node, Node], decided: set[Node]
    ) -> list[Node]:
        """Copies all that `new` lacks into it. The `decided` tests get no branch."""
        nodes = ancestry(outputs, new)
        groups = _groups(nodes, outputs, decided)
        owner = {node: key for key, members in groups.items() for node in members}
        read = {arg for n in nodes for arg in n.args if owner.get(arg) != owner.get(n)} | {*outputs}
        pending = [node for node in reversed(nodes) if node not in owner]
        while pending:
            node = pending[-1]
            members = groups[owner[node]] if node in owner else [node]
            args = {arg: None for member in members for arg in member.args}
            if node in owner:
                args = {
                    arg: None for arg in (owner[node][0][0], *args) if owner.get(arg) != owner[node]
                }
            if node in new:
                pending.pop()
            elif missing := [arg for arg in args if arg not in new]:
                pending += reversed(missing)
            elif node in owner:
                results = [member for member in members if member in read]
                self._branch(owner[node][0], results, list(args), new, decided)
            else:
                new[node] = self._copy(node, new)
        return [new[node] for node in outputs]

    def _copy(self, node: Node, new: dict[Node, Node]) -> Node:
        params = node.params
        if node.op == "loop":
            loop = params["loop"]
            inside = {arg: new[arg] for arg in node.args[len(loop.state) :]}
            variables = [*loop.state, *filter(None, [loop.counter])]
            inside |= {
                variable: replace(variable, order=next(self._orders)) for variable in variables
            }
            self.scope(loop.outputs, inside, {loop.test})
            several = {
                n: tuple(inside[part] for part in getattr(loop, n))
                for n in ("state", "following", "stacked")
            }
            params = {
                "loop": loop._replace(
                    test=inside.get(loop.test), counter=inside.get(loop.counter), **several
                )
            }
        args = tuple(new[arg] for arg in node.args)
        return replace(node, args=args, params=params, order=next(self._orders))

    def _branch(
        self,
        guard: Guard,
        results: list[Node],
        args: list[Node],
        new: dict[Node, Node],
        decided: set[Node],
    ) -> None:
        test = (
            new[guard[0]] if guard[1] else self._node("not", [new[guard[0]]], guard[0].shape, _BOOL)
        )
        if test.shape:
            test = self._node("reduce", [test], (), _BOOL, combine="or", length=test.size)
        inside = {arg: new[arg] for arg in args}
        body = Loop(
            0, (), (), test, 1, stacked=tuple(self.scope(results, inside, {guard[0], *decided}))
        )
        call = self._node("loop", [test, *(new[arg] for arg in args)], (), None, loop=body)
        for index, node in enumerate(results):
            new[node] = self._node("pick", [call], node.shape, node.dtype, index=index)

    def _node(
        self, op: str, args: list[Node], shape: tuple[int, ...], dtype: object, **params: object
    ) -> Node:
        sources = 0
        for arg in args:
            sources |= arg.sources
        return Node(op, tuple(args), shape, dtype, next(self._orders), sources, params)


def _groups(
    nodes: list[Node], outputs: Sequence[Node], decided: set[Node]
) -> dict[tuple[Guard, int], list[Node]]:
    """Returns the nodes under each branch. A guard has one for each depth of choices before it."""
    guards = _guards(nodes, outputs, decided)
    work: Counter[Guard] = Counter()
    for node, guard in guards.items():
        work[guard] += _work(node)
    work.subtract(dict.fromkeys((guards[n] for n in guards if n.op in FUNCTIONS), _LOST_OVERLAP))
    # A branch would split loops over long arrays. That pays for a case, which many rows share.
    for guard in {guard for node, guard in guards.items() if node.size > UNROLLED}:
        work[guard] *= guard[0].op == "eq"
    depth: dict[Node, int] = {}
    groups: dict[tuple[Guard, int], list[Node]] = defaultdict(list)
    for node in nodes:
        node_guard = guards.get(node)
        # Reading another guard's work ends a branch, so no two branches wait for each other.
        steps = (
            depth.get(a, 0)
            + (guards.get(a, node_guard) != node_guard and work[guards[a]] >= _LEAST_WORK)
            for a in node.args
        )
        depth[node] = max(steps, default=0)
        if node_guard and work[node_guard] >= _LEAST_WORK and node.op != "const":
            groups[node_guard, depth[node]].append(node)
    return {
        key: members for key, members in groups.items() if sum(map(_work, members)) >= _LEAST_PART
    }


def _guards(nodes: list[Node], outputs: Sequence[Node], decided: set[Node]) -> dict[Node, Guard]:
    """Returns the nodes that only one side of a test needs. An outer test comes first."""
    needs: dict[Node, Guard | None] = dict.fromkeys(outputs)
    for node in reversed(nodes):
        arg_guards: list[Guard | None] = [needs[node]] * len(node.args)
        # Over a long array, some entry nearly always needs each side.
        is_choice = node.op == "select_n" and node.args[0].size <= UNROLLED
        if is_choice and not needs[node] and node.args[0] not in decided:
            test = node.args[0]
            # Floats are seldom equal, so the other side of such a test is not worth a branch.
            usual = {"eq": False, "ne": True}.get(test.op) if _is_exact_test(test) else None
            arg_guards[1:] = [None if side is usual else (test, side) for side in (False, True)]
        for arg, guard in zip(node.args, arg_guards, strict=True):
            needs[arg] = guard if needs.get(arg, guard) == guard else None
    return {node: guard for node in nodes if (guard := needs[node])}


def _is_exact_test(test: Node) -> bool:
    """A whole number other than 0, such as a case's, is often met exactly."""
    return test.op in ("eq", "ne") and test.args[0].dtype.kind == "f" and not test.args[1].scalar


def _work(node: Node) -> int:
    return _WORK.get(node.op, 1) * (node.args[0] if node.op == "reduce" else node).size
