"""Timing in turns, and the check that answers agree."""

import statistics
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Options:
    quick: bool
    device: str
    only: str | None  # a workload
    against: str | None  # the Python of another installation

    @property
    def rounds(self) -> int:
        return 1 if self.quick else 3

    @property
    def share(self) -> float:
        return 0.04 if self.quick else 1


def timed(action: Callable[[], Any]) -> tuple[Any, float]:
    began = time.perf_counter()
    return action(), time.perf_counter() - began


def median_seconds(actions: Mapping[str, Callable[[], Any]], rounds: int) -> dict[str, float]:
    """The actions take turns, so that a noisy spell on the machine hits them alike."""
    times = [{name: timed(action)[1] for name, action in actions.items()} for _ in range(rounds)]
    return {name: statistics.median(taken[name] for taken in times) for name in actions}


def check_agreement(name: str, theirs: np.ndarray, ours: np.ndarray, decisions: float) -> None:
    """Lines of decisions, to a share of each one's greatest value, and then the objective."""
    ours = ours[:, : theirs.shape[1]]
    errors = np.abs(theirs - ours).max(axis=1) / np.abs(ours).max(axis=1)
    if not ((errors[:-1] <= decisions).all() and errors[-1] <= 1e-6):
        raise SystemExit(f"{name} and fuzzinv disagree, by {errors}")


def print_table(title: str, header: list[str], rows: list[list[str]]) -> None:
    lines = [header, ["---"] * len(header), *rows]
    print(f"\n### {title}\n", *(f"| {' | '.join(line)} |" for line in lines), sep="\n", flush=True)


def ratio(value: float) -> str:
    return f"{value:,.0f}×" if value >= 100 else f"{value:.3g}×"
