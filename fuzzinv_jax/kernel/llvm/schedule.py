"""Orders a flat graph into steps, so that elementwise work on arrays shares few loops.

An array must be whole in memory before it is reduced, rearranged or handed to a loop. A node's
stage counts such waits before it. Each stage has one loop for each length, which computes only
what that stage must finish; all else waits for the first loop that needs it.
"""

from collections import defaultdict
from collections.abc import Container, Sequence
from typing import NamedTuple

from fuzzinv_jax.kernel.graph import Node, ancestry
from fuzzinv_jax.kernel.operations import VIEWS

_ALONE = frozenset({"loop", "concat"})
_NEED_WHOLE = _ALONE | {"take", "window", "lookup"}


class Step(NamedTuple):
    """A loop over `outer` runs of `inner` entries; or with `inner` 0, nodes that need no loop."""

    nodes: list[Node]
    outer: int = 0
    inner: int = 0


def in_loop(node: Node) -> bool:
    return node.op == "reduce" or (
        bool(node.shape) and node.op not in VIEWS and node.op not in _ALONE
    )


def schedule(outputs: Sequence[Node], known: Container[Node]) -> list[Step]:
    nodes, wanted = ancestry(outputs, known), set(outputs)
    stage: dict[Node, int] = defaultdict(int)  # at which a loop can read the node
    ends: dict[tuple[int, int], dict[Node, None]] = defaultdict(dict)  # by stage and length
    pending = set(nodes)

    def whole(node: Node) -> int:
        """Returns the stage at which the node is in memory."""
        if node not in pending or node.op == "reduce" or not in_loop(node):
            return stage[node]
        ends[stage[node], node.size][node] = None
        return stage[node] + 1

    for node in nodes:
        ready = whole if node.op in _NEED_WHOLE else stage.__getitem__
        stage[node] = max(map(ready, node.args), default=0)
        if node.op == "reduce":
            ends[stage[node], node.args[0].size][node] = None
            stage[node] += 1
        elif node in wanted:
            whole(node)

    steps, done = [], _Done(known)
    for (_, size), group in sorted(ends.items(), key=lambda item: item[0]):
        by_length: dict[int, list[Node]] = defaultdict(list)
        for node in group:
            by_length[node.params["length"] if node.op == "reduce" else 0].append(node)
        # What is only to be stored can go into a loop of any nesting.
        stored = by_length.pop(0, [])
        by_length[next(iter(by_length), size)] += stored
        for length, of_length in by_length.items():
            needed = done.take(of_length)
            steps.append(Step([node for node in needed if not in_loop(node)]))
            steps.append(Step([node for node in needed if in_loop(node)], size // length, length))
    return [step for step in [*steps, Step(done.take(outputs))] if step.nodes]


class _Done:
    def __init__(self, known: Container[Node]) -> None:
        self._known, self._taken = known, set[Node]()

    def __contains__(self, node: object) -> bool:
        return node in self._taken or node in self._known

    def take(self, outputs: Sequence[Node]) -> list[Node]:
        """Returns what `outputs` still need, which then counts as done."""
        nodes = ancestry(outputs, self)
        self._taken.update(nodes)
        return nodes
