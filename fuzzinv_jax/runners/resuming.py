"""Whether a folder's earlier result belongs to the sweep that is about to run."""

from collections.abc import Iterator

import jax
import numpy as np
import pyarrow.parquet as pq

from fuzzinv_jax.errors import InputError
from fuzzinv_jax.plan.plan import Plan
from fuzzinv_jax.runners.batches import Batcher
from fuzzinv_jax.runners.in_memory import solve_base
from fuzzinv_jax.runners.manifest import fingerprint
from fuzzinv_jax.store.folder import MANIFEST, Store, read_manifest
from fuzzinv_jax.store.manifest import Manifest, ResultRow
from fuzzinv_jax.store.parts import part_path, verified_tally

# The sample that is solved again: so many rows from each end of so many parts.
_SAMPLED_PARTS, _SAMPLED_ROWS = 16, 32
# Relative. Well above the solver's own error, which differs from one release to the next.
_AGREEMENT = {"float64": 1e-6, "float32": 1e-2}


def as_begun(store: Store, plan: Plan) -> Plan:
    """Returns the plan that finishes the folder as the release that began it would have."""
    if not (store.folder / MANIFEST).exists() or plan.file.solver.search == "global":
        return plan
    return plan if _search_of(read_manifest(store.folder)) else plan.as_before_global_search()


def _search_of(manifest: Manifest) -> str | None:
    """Returns a folder's kind of search, or None if it is from before there was a choice."""
    return manifest.get("sweep", {}).get("solver", {}).get("search")


def earlier_manifest(
    store: Store, new: Manifest, plan: Plan, device: jax.Device
) -> Manifest | None:
    """Returns the folder's manifest, or None if it has none. Refuses that of another sweep."""
    if not (store.folder / MANIFEST).exists():
        return None
    old = read_manifest(store.folder)
    if (search := _search_of(old) or "local") != plan.search:
        raise InputError(
            f'{store.folder} holds a sweep with search = "{search}", and this one has '
            f'"{plan.search}". Give another --out, or add --overwrite to replace it.'
        )
    if old.get("fingerprint") == new["fingerprint"] or (
        _only_the_tracer_differs(old, new, plan) and _same_answers(store, old, plan, device)
    ):
        return old
    raise InputError(
        f"{store.folder} holds another sweep: the file, a table, the model's source or the "
        "precision differs. Give another --out, or add --overwrite to replace it."
    )


def _only_the_tracer_differs(old: Manifest, new: Manifest, plan: Plan) -> bool:
    """A Python model's trace changes with fuzzinv and JAX, and then says nothing of the model."""
    trace = old.get("model", {}).get("source", {}).get("trace")
    return (
        trace is not None
        and any(old["versions"].get(key) != new["versions"][key] for key in ("code", "jax"))
        and fingerprint(plan, trace) == old["fingerprint"]
    )


def _same_answers(store: Store, old: Manifest, plan: Plan, device: jax.Device) -> bool:
    """Returns whether the base case and some stored rows solve to the same results again."""
    pairs = [(old.get("base") or {}, solve_base(plan, device) or {})]
    for first, stored in _sampled_rows(store, old):
        again = Batcher(plan, device).batch(first, len(stored)).to_pylist()
        pairs += zip(stored, again, strict=True)
    names = ["status", *old["model"]["outputs"], *plan.engine.values]
    return all(
        _agree(before.get(name), now.get(name), _AGREEMENT[plan.setup.precision])
        for before, now in pairs
        for name in names
    )


def _sampled_rows(store: Store, manifest: Manifest) -> Iterator[tuple[int, list[ResultRow]]]:
    """Yields runs of rows from the ends of some sound parts, each after its first row's number."""
    indices = store.part_indices()
    for index in indices[:: len(indices) // _SAMPLED_PARTS + 1]:
        path = part_path(store.folder, index)
        if verified_tally(path, [manifest["fingerprint"], index]) is not None:
            table = pq.read_table(path)
            for first in {0, max(len(table) - _SAMPLED_ROWS, 0)}:
                rows = table.slice(first, _SAMPLED_ROWS).to_pylist()
                yield rows[0]["row"], rows


def _agree(before: object, now: object, tolerance: float) -> bool:
    if isinstance(before, float) and isinstance(now, float):
        return bool(np.isclose(before, now, tolerance, tolerance**2))
    return bool(before == now)
