"""How many rows ended in each status, and why the first few failed."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import ClassVar

STATUSES = ("optimal", "invalid_input", "infeasible", "unbounded", "not_minimum", "not_converged")
LISTED_ROWS = 100_000


def lists_every_row(rows: int, axis_kinds: Iterable[str]) -> bool:
    """Whether the rows are few, or a user's own cases. Each failure then keeps its reason."""
    return rows <= LISTED_ROWS or any(kind in ("table", "rows") for kind in axis_kinds)


@dataclass
class Tally:
    REASONS: ClassVar[int] = 3  # kept for each status

    counts: Counter[str] = field(default_factory=Counter)
    reasons: list[tuple[int, str, str]] = field(default_factory=list)  # row, status, reason

    def add(self, other: "Tally") -> None:
        self.counts.update(other.counts)
        ordered = sorted([*self.reasons, *other.reasons])
        self.reasons = sorted(
            reason
            for status in STATUSES
            for reason in [r for r in ordered if r[1] == status][: self.REASONS]
        )

    def ordered_counts(self) -> dict[str, int]:
        return {status: self.counts[status] for status in STATUSES if self.counts[status]}
