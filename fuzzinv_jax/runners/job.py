"""A part as a pure function of the sweep and the part's number, wherever it is run."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import jax

from fuzzinv_jax.plan.plan import Plan
from fuzzinv_jax.runners.batches import Batcher, axis_columns
from fuzzinv_jax.search.landscape import Landscape
from fuzzinv_jax.store.parts import write_part
from fuzzinv_jax.store.tally import Tally, lists_every_row


class Done(NamedTuple):
    part: int
    tally: Tally


@dataclass(frozen=True)
class Job:
    plan: Plan
    folder: Path
    fingerprint: str
    part_rows: int
    device: str
    landscapes: tuple[Landscape, ...] = ()

    def write(
        self, index: int, device: jax.Device, check_stop: Callable[[], None]
    ) -> tuple[Path, Done]:
        """Returns the part under its hidden name."""
        failures: dict[int, str] = {}
        listed = lists_every_row(self.plan.rows, (axis.kind for axis in self.plan.axes))
        first = index * self.part_rows
        batcher = Batcher(
            self.plan,
            device,
            check_stop,
            failures=failures if listed else None,
            landscapes=self.landscapes,
        )
        batches = batcher.batches(first, min(self.part_rows, self.plan.rows - first))
        stamp: list[str | int] = [self.fingerprint, index]
        hidden = write_part(
            self.folder, batches, repeating_columns(self.plan), stamp, batcher.tally, failures
        )
        return hidden, Done(index, batcher.tally)


def repeating_columns(plan: Plan) -> set[str]:
    return {name for group in axis_columns(plan, *plan.make_rows(0, 1)) for name in group}
