"""Solves each row's likeliest candidate, and then only those others that may beat it."""

import numpy as np

from fuzzinv_jax.checks.causes import Cause, has
from fuzzinv_jax.checks.outcome import Outcomes
from fuzzinv_jax.kernel.columns import joined, subset
from fuzzinv_jax.search import comparison
from fuzzinv_jax.search.attempts import is_optimal
from fuzzinv_jax.search.choices import integer_counts, neighbouring_integers
from fuzzinv_jax.search.guided.guide import GuidedRows, Pairs, Preview
from fuzzinv_jax.search.guided.regression import product
from fuzzinv_jax.search.scan import Decisions
from fuzzinv_jax.search.standings import Mark, Winners
from fuzzinv_jax.search.starts import may_help
from fuzzinv_jax.solver.problem import Status
from fuzzinv_jax.statement.faces import bounds_only, is_on_own_bound
from fuzzinv_jax.statement.setup import CELL


def guided_winners(rows: GuidedRows) -> tuple[Winners, np.ndarray]:
    """Returns what each row reports, and the rows in which that is not to be trusted."""
    contest = _Contest(rows)
    while (waiting := contest.newly_open()).rows.size:
        contest.solve_those_that_may_win(waiting)
    return contest.result()


def is_inside_its_region(outcome: Outcomes) -> np.ndarray:
    """Returns the optima that touch no switch, and so are local optima of the whole model."""
    return np.asarray(
        is_optimal(outcome) & (outcome.on_switch is not None) & (outcome.on_switch == 0)
    )


def is_without_feasible_point(outcome: Outcomes) -> np.ndarray:
    """Returns the solves that ended where a constraint fails, whether or not they converged."""
    return np.asarray(~comparison.is_feasible(outcome) & (outcome.fault >= 0))


class _Contest:
    """`_best` has each row's least score so far, and `_leader` the candidate that has it."""

    def __init__(self, rows: GuidedRows) -> None:
        self._rows, self._guide, self._kernels = rows, rows.guide, rows.solver.kernels
        self._each_row = np.arange(rows.count)
        combinations = int(np.prod(integer_counts(self._kernels)))
        self._integers = self._guide.choices % combinations  # of each candidate
        self._is_open = np.zeros((combinations, rows.count), bool)
        self._is_done = np.zeros((len(self._integers), rows.count), bool)
        self._has_minimum_inside = np.zeros((self._guide.choices[-1] + 1, rows.count), bool)
        self._solves: list[tuple[Pairs, Outcomes, np.ndarray]] = []  # each with its scores
        precision = self._kernels.setup.precision
        self._best, self._leader = np.full(rows.count, np.inf, precision), self._likeliest()
        likeliest = Pairs(self._leader.copy(), self._each_row)
        self._solve(likeliest)
        # A solve that has left the bounds on which it started may have passed their optimum by.
        self._is_done[likeliest] |= rows.keeps_to_face(likeliest, self._solves[0][1])

    def _likeliest(self) -> np.ndarray:
        guide, features = self._guide, self._rows.features
        if len(guide.choices) == 1:
            return np.zeros(self._rows.count, int)
        # For each group and each choice of integers: its candidate, or else one of that group.
        table = np.repeat(np.unique(guide.groups, return_index=True)[1], len(self._is_open))
        table[guide.groups * len(self._is_open) + self._integers] = np.arange(len(guide.groups))
        likeliest = product(guide.merits, features).argmax(axis=0) * len(self._is_open)
        if guide.integers:
            exponents = guide.integers.exponents(features)
            places = guide.integers.values(exponents, 0 * self._each_row, self._each_row)
            counts = integer_counts(self._kernels)
            likeliest += np.ravel_multi_index(np.rint(places).astype(int) - 1, counts)
        return np.asarray(table[likeliest])

    def newly_open(self) -> Pairs:
        """Returns what is still to be tried: all that is left, or the leader's neighbours."""
        if self._guide.integers:
            leading = self._integers[self._leader]
            for near in (leading, *neighbouring_integers(self._kernels).T[:, leading]):
                self._is_open[near, self._each_row] = True
            self._is_open[:, ~comparison.has_value(self._best)] = True
            is_waiting = self._is_open[self._integers] & ~self._is_done
        else:
            is_waiting = ~self._is_done
        self._is_done |= is_waiting
        return Pairs(*np.nonzero(is_waiting))

    def solve_those_that_may_win(self, pairs: Pairs) -> None:
        """Each row's most promising is solved first, since its value may rule the others out."""
        if not self._guide.trusts_previews:
            self._solve(pairs)
            return
        pairs, preview = self._survivors(pairs)
        order = np.lexsort((preview.value, pairs.rows))
        is_first = np.diff(pairs.rows[order], prepend=-1) != 0
        self._solve(*subset((pairs, preview.starts), order[is_first], shared=False))
        if not is_first.all():
            pairs, preview = self._survivors(subset(pairs, np.sort(order[~is_first]), shared=False))
            self._solve(pairs, preview.starts)

    def _survivors(self, pairs: Pairs) -> tuple[Pairs, Preview[np.ndarray]]:
        """Returns those whose preview does not rule them out."""
        preview = self._rows.previewed(pairs, self._best[pairs.rows])
        if self._guide.faces.any():
            self._note_minima_inside(subset(pairs, np.flatnonzero(preview.is_inside), shared=False))
        survivors: tuple[Pairs, Preview[np.ndarray]] = subset(
            (pairs, preview), np.flatnonzero(preview.may_win), shared=False
        )
        return survivors

    def _note_minima_inside(self, pairs: Pairs) -> None:
        self._has_minimum_inside[self._guide.choices[pairs.candidates], pairs.rows] = True

    def _solve(self, pairs: Pairs, starts: Decisions | None = None) -> None:
        if not pairs.rows.size:
            return
        outcome = self._rows.solved(pairs, starts)
        scores = comparison.scores(outcome)
        self._solves.append((pairs, outcome, scores))
        np.minimum.at(self._best, pairs.rows, scores)
        leads = np.flatnonzero(scores == self._best[pairs.rows])
        self._leader[pairs.rows[leads]] = pairs.candidates[leads]
        if self._guide.faces.any():
            inside = np.flatnonzero(is_optimal(outcome) & (bounds_only(outcome.face) == 0))
            self._note_minima_inside(subset(pairs, inside, shared=False))
        if self._guide.trusts_inside:
            inside = np.flatnonzero(is_inside_its_region(outcome))
            is_covered = np.zeros(self._is_open.shape, bool)
            is_covered[self._integers[pairs.candidates[inside]], pairs.rows[inside]] = True
            self._is_done |= is_covered[self._integers]

    def result(self) -> tuple[Winners, np.ndarray]:
        """Returns the winners, and the rows that need a full search."""
        pairs, solves, scores = joined(self._solves)
        winners, is_unsettled = self._winners(pairs, solves, scores)
        winner, guide = winners.outcome, self._guide
        is_unsettled |= ~self._rows.is_alike | has(winner, Cause.LOWER_NEARBY)
        is_unsettled[self._rows_in_doubt(pairs, solves)] = True
        if winner.status.any():
            is_unsettled |= winner.status > Status.INFEASIBLE.value
            is_unsettled |= ~is_optimal(winner) & may_help(winner) & (not guide.trusts_infeasible)
        if guide.reach < np.inf:
            is_expected = comparison.is_near(scores, self._best[pairs.rows])
            is_expected &= self._rows.distances(pairs, solves) <= guide.reach
            has_strayed = is_optimal(winner)
            has_strayed[pairs.rows[is_expected]] = False
            is_unsettled |= has_strayed
        return winners, np.flatnonzero(is_unsettled)

    def _winners(
        self, pairs: Pairs, solves: Outcomes, scores: np.ndarray
    ) -> tuple[Winners, np.ndarray]:
        """Returns each row's best solve, and whether other decisions tie with it."""
        marks, is_tied = np.zeros(self._rows.count, np.int8), np.zeros(self._rows.count, bool)
        winner, best = solves, self._best[pairs.rows]
        if len(self._solves) > 1:
            # Of solves that are equal, that of the first candidate wins, as in a full search.
            equal = np.flatnonzero(comparison.is_equal(scores, best))
            keys = np.full(self._rows.count, np.iinfo(int).max)
            np.minimum.at(
                keys,
                pairs.rows[equal],
                pairs.candidates[equal] * len(scores) + equal,
            )
            winner = subset(solves, winning := keys % len(scores))
            is_close = comparison.is_near(scores, best) & is_optimal(solves)
            is_close[winning] = False
            if (close := np.flatnonzero(is_close)).size:
                rows = pairs.rows[close]
                is_apart, is_across = _differences(winner, rows, subset(solves, close))
                is_tied[rows[is_apart]] = True
                marks[rows[is_across]] = Mark.TIED_ON_KINK.value
        if self._guide.faces.any():
            has_inside = self._has_minimum_inside[self._guide.choices[self._leader], self._each_row]
            marks[has_inside & is_on_own_bound(winner.face)] |= Mark.MINIMUM_INSIDE.value
        return Winners(winner, marks), is_tied

    def _rows_in_doubt(self, pairs: Pairs, solves: Outcomes) -> np.ndarray:
        """Returns the rows with a choice in which no start has led to an end that is trusted."""
        is_trusted = is_optimal(solves) & comparison.is_meaningful(solves)
        if not self._guide.trusts_bounds:
            is_trusted &= ~is_on_own_bound(solves.face)
        if is_trusted.all():
            return pairs.rows[:0]
        is_trusted |= ~may_help(solves) | comparison.is_beaten_across_a_switch(solves)
        choices = self._guide.choices[pairs.candidates]
        is_known = np.zeros(self._has_minimum_inside.shape, bool)
        is_known[choices[is_trusted], pairs.rows[is_trusted]] = True
        is_harmless = is_without_feasible_point(solves) & self._guide.trusts_infeasible
        return np.asarray(pairs.rows[~is_known[choices, pairs.rows] & ~is_harmless])


def _differences(
    winners: Outcomes, rows: np.ndarray, others: Outcomes
) -> tuple[np.ndarray, np.ndarray | bool]:
    """Returns which of the others lie apart from their row's winner, and which in another cell."""
    decisions, region = subset((winners.decisions, winners.region), rows)
    is_apart = comparison.are_apart(list(decisions.values()), list(others.decisions.values()))
    return is_apart, np.broadcast_to(region.get(CELL, 0) != others.region.get(CELL, 0), rows.shape)
