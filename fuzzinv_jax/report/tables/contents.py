"""The tables that a result makes: the classic one, its rows, or a summary by axis."""

import math
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from fuzzinv_jax.report.factors import columns_of, factors
from fuzzinv_jax.report.layout import Axis, Layout, percent_change, shortlist
from fuzzinv_jax.report.statistics import Groups, scan
from fuzzinv_jax.report.tables.sheet import CHANGE, Sheet, worded

READ_ROWS = 1000
EXPORTED_ROWS = 100_000
_GROUPS = 20
_LISTED_VALUES = 8
_CELLS_AT_ONCE = 2**17  # as Python objects, which are many times the size of Arrow's

Record = dict[str, Any]


def for_reading(layout: Layout) -> list[Sheet]:
    """Few enough rows and columns for a person."""
    if layout.rows > READ_ROWS:
        return _summary(layout)
    inputs = layout.inputs if layout.one_at_a_time else shortlist(layout.inputs)
    results = shortlist(layout.results)
    hidden = len(layout.inputs) + len(layout.results) - len(inputs) - len(results)
    notes = [f"{hidden:,} more columns are in the csv and xlsx formats."] if hidden else []
    if layout.one_at_a_time:
        return [_classic(layout, results, notes)]
    compared = [axis for axis in layout.axes if axis.kind == "compare" and axis.columns]
    if compared and len(layout.axes) > 1 and layout.optima:
        return [_side_by_side(layout, compared[-1])]
    keys = list(dict.fromkeys(name for axis in layout.axes for name in _keys(axis))) or ["row"]
    header = list(dict.fromkeys([*keys, *inputs, *results, "status"]))
    rows = ([record[name] for name in header] for record in _records(layout, header))
    return [Sheet(header, rows, len(keys), notes=notes)]


def _side_by_side(layout: Layout, compared: Axis) -> Sheet:
    """A line for each case, with the optimum under each of the methods that an axis compares."""
    (method,), optima = compared.columns, shortlist(layout.optima)
    others = (axis for axis in layout.axes if axis is not compared)
    keys = list(dict.fromkeys(name for axis in others for name in _keys(axis)))
    cases: dict[int, Record] = {}
    methods: dict[int, str] = {}
    for record in _records(layout, ["row", *keys, method, *optima, "status"]):
        index = int(compared.index(record["row"]))
        methods[index] = worded(record[method])
        case = cases.setdefault(record["row"] - index * compared.stride, {"": record})
        case[methods[index]] = record
    failed = any(
        record["status"] != "optimal" for case in cases.values() for record in case.values()
    )
    shown = [(methods[i], name) for i in sorted(methods) for name in optima + ["status"] * failed]
    rows = [
        [*(case[""][key] for key in keys), *(case.get(own, {}).get(name) for own, name in shown)]
        for case in cases.values()
    ]
    note = f"The other results of each {method} are in the csv and xlsx formats."
    return Sheet(
        [*keys, *(f"{name} ({own})" for own, name in shown)], rows, len(keys), notes=[note]
    )


def _keys(axis: Axis) -> list[str]:
    """The fewest columns that tell an axis's entries apart."""
    if axis.kind == "each" and axis.columns[:2] == ["parameter", "percent"]:
        return axis.columns[:2]
    if axis.kind in ("percent", "spread") and axis.columns:
        return axis.columns[-1:]
    if len(axis.columns) == 1 or (axis.kind == "table" and axis.columns):
        return axis.columns[:1]
    return ["row"]


def for_export(layout: Layout) -> Sheet:
    """Every column, and every row if they are the user's own cases or not too many."""
    listed = any(axis.kind in ("table", "rows") for axis in layout.axes)
    if layout.rows > EXPORTED_ROWS and not listed:
        return _stacked(_summary(layout, numbers=True), layout.rows)
    if not layout.one_at_a_time:
        records = _records(layout, layout.columns)
        return Sheet(layout.columns, ([r[name] for name in layout.columns] for r in records))
    header = list(dict.fromkeys(["row", "parameter", "percent", *layout.columns]))
    changing = [*layout.optima, *layout.outputs]
    rows = (
        [record.get(name) for name in header] + [_change(layout, record, n) for n in changing]
        for record in _with_base(layout, layout.columns)
    )
    return Sheet(header + [f"{name}_change_pct" for name in changing], rows)


def _records(layout: Layout, names: list[str]) -> Iterator[Record]:
    for batch in layout.result.batches(layout.kept(names)):
        for piece in batch.to_batches(max(_CELLS_AT_ONCE // len(names), 1)):
            # An input that could not be read is NaN, which is missing as a null is.
            yield from ({n: v if v == v else None for n, v in r.items()} for r in piece.to_pylist())


def _base_inputs(layout: Layout) -> Record:
    """The base case's values under the axis's column names."""
    columns = layout.result.manifest["axes"][0]["columns"]
    inputs: Record = {}
    values = dict(layout.parameters)
    for name, value in layout.parameters.items():
        if isinstance(value, list) and isinstance(value[0], list):
            layers = enumerate(values.pop(name), 1)
            values |= {f"{name}_l{i}": own if own[1:] else own[0] for i, own in layers}
    for name, value in values.items():
        if not isinstance(value, list):
            inputs |= dict.fromkeys(columns_of(name, columns), value)
        elif f"{name}_v{len(value) + 1}" not in columns:  # else another item's shape is finer
            inputs |= {f"{name}_v{i}": vertex for i, vertex in enumerate(value, 1)}
    return inputs


def _with_base(layout: Layout, names: list[str]) -> Iterator[Record]:
    """The base case, then the rows of a one-at-a-time sweep."""
    if layout.base:
        yield (
            _base_inputs(layout) | layout.base | {"row": None, "parameter": "base", "percent": 0.0}
        )
    (axis,) = layout.axes
    percents = axis.amounts.take(np.arange(axis.amounts.count))[0].tolist()
    for record in _records(layout, ["row", *names]):
        which, step = divmod(record["row"], len(percents))
        yield record | {"parameter": axis.names[which], "percent": percents[step]}


def _change(layout: Layout, record: Record, name: str) -> float | None:
    value = record.get(name)
    return None if isinstance(value, bool) else percent_change(value, layout.base.get(name))


def _classic(layout: Layout, results: list[str], notes: list[str]) -> Sheet:
    held = {name: columns_of(name, layout.inputs) for name in layout.axes[0].names}
    header, rows = ["parameter", "percent", "value"], []
    for name in results:
        header += [name, CHANGE] if name in layout.optima else [name]
    for record in _with_base(layout, [*layout.inputs, *results, "status"]):
        is_base = record["row"] is None
        values = [] if is_base else [record[name] for name in held[record["parameter"]]]
        value: Any = values[0] if len(values) == 1 else values or None
        if len(values) > _LISTED_VALUES and None not in values:
            value = f"{worded(min(values))} to {worded(max(values))}"
        row = [record["parameter"], None if is_base else record["percent"], value]
        for name in results:
            row.append(record.get(name))
            if name in layout.optima:
                row.append(None if is_base else _change(layout, record, name))
        rows.append([*row, record["status"]])
    if layout.base.get("status") != "optimal":
        notes = [*notes, "The base case has no optimum, so there are no percent changes."]
    return Sheet([*header, "status"], rows, keys=2, notes=notes)


def _summary(layout: Layout, numbers: bool = False) -> list[Sheet]:
    """With `numbers`, a group of one value is named by that number, and not by its text."""
    names = layout.headline
    groupings = [Groups([factor], names) for factor in factors(layout, _GROUPS)]
    counts = scan(layout.result, groupings)
    headings = [f"{name} {word}" for name in names for word in ("min", "mean", "max")]
    sheets = []
    for groups in groupings:
        found = [line.tolist() for name in names for line in groups.statistics(name)]
        cells = [[None if math.isnan(value) else value for value in line] for line in found]
        (factor,), labels = groups.by, groups.labels[0]
        if numbers and factor.x is not None and not factor.pooled:
            labels = factor.x.tolist()
        rows = zip(labels, groups.rows.tolist(), groups.optimal.tolist(), *cells, strict=True)
        title = factor.title
        sheets.append(Sheet([title, "rows", "optimal", *headings], list(rows), title=f"By {title}"))
    return sheets or [Sheet(["status", "rows"], list(counts.items()))]


def _stacked(sheets: list[Sheet], count: int) -> Sheet:
    """A CSV file holds one table."""
    rows = [[sheet.header[0], *row] for sheet in sheets for row in sheet.rows]
    print(
        f"The sweep has {count:,} rows, which is over {EXPORTED_ROWS:,}, so this is a summary by "
        "axis. The result folder holds every row as Parquet.",
        file=sys.stderr,
    )
    return Sheet(["axis", "group", *sheets[0].header[1:]], rows)
