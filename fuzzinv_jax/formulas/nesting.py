"""Finds the sums and integrals inside another, which multiply its work."""

from collections.abc import Iterable

from fuzzinv_jax.errors import InputError
from fuzzinv_jax.formulas.names import Names
from fuzzinv_jax.formulas.syntax import Tree

MAX_WRITTEN_OUT = 10_000  # each is traced on its own, and so many take over a minute


def is_range(tree: Tree) -> bool:
    """Returns whether the tree is an integral, or a sum over an index."""
    return tree.kind == "call" and tree.text in ("integral", "sum") and len(tree.parts) > 1


def inner_ranges(names: Names, outer: Tree, *, in_branches: bool = True) -> list[Tree]:
    """Returns the ranges directly inside: in the body, and in entries that read its variable."""
    body, variable = outer.parts[:2]
    ranges, pending, seen = [], [body], set()
    while pending:
        tree = pending.pop()
        if is_range(tree):
            ranges.append(tree)
            pending += tree.parts[2:]
        elif in_branches or (tree.kind, tree.text) != ("call", "ifelse"):
            pending += tree.parts
        if (
            tree.kind in ("name", "stock_at")
            and names.is_entry(tree.text)
            and tree.text not in seen
        ):
            seen.add(tree.text)
            if variable.text in names.of_entry(tree.text).names:
                pending += names.entries.trees_of(tree.text)
    return ranges


def check_written_out(names: Names, ranges: Iterable[Tree]) -> None:
    """Refuses entries that each sum the one before more than once, and so grow exponentially."""
    counts: dict[int, int] = {}

    def written_out(tree: Tree) -> int:
        if id(tree) not in counts:
            counts[id(tree)] = 0  # a stock's rate, or an equation, may lead back here
            counts[id(tree)] = 1 + sum(map(written_out, inner_ranges(names, tree)))
        if counts[id(tree)] > MAX_WRITTEN_OUT:
            raise InputError(
                f"{tree.place}: with its definitions written out, this {tree.text} holds "
                f"{counts[id(tree)]:,} sums and integrals, and the limit is {MAX_WRITTEN_OUT:,}. "
                "Join those that read the same definition into one."
            )
        return counts[id(tree)]

    for tree in ranges:
        written_out(tree)
