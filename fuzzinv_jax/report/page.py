"""`fuzzinv report`: a result as one HTML file that needs no network and runs no script."""

import base64
import io
import json
import re
import sys
from collections.abc import Iterator
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from fuzzinv_jax.report.formats import PAGE_FORMATS, chosen_format
from fuzzinv_jax.report.layout import Axis, Layout, foremost, shortlist
from fuzzinv_jax.report.output_file import replacing
from fuzzinv_jax.report.plots.gallery import gallery
from fuzzinv_jax.report.tables.contents import for_reading
from fuzzinv_jax.report.tables.sheet import Column, Sheet, folded, worded
from fuzzinv_jax.store.result import Result

_TITLES = {
    "tornado": "Tornado",
    "spider": "Spider",
    "pareto": "Pareto front",
    "lines": "Along each axis",
    "heat_map": "Heat map",
    "input_membership": "Membership of the inputs",
    "optimum_membership": "Membership of the optimum",
    "surface": "Around the optimum",
}
_NAMES_SHOWN = 16
_WIDTH = 128  # characters of a table that fit across the page


def write_report(
    folder: Path, out: Path, *, trust_model: bool = False, backend: str = "auto"
) -> None:
    chosen_format(out, None, PAGE_FORMATS)
    layout = Layout(Result.open(folder))
    if shortfall := layout.shortfall():
        print(shortfall, file=sys.stderr)
    with replacing(out) as file:  # first, so that a bad name is told before the long part
        file.write(_page(layout, trust_model, backend).encode())


def _page(layout: Layout, trust_model: bool, backend: str) -> str:
    manifest, found = layout.result.manifest, gallery(layout, trust_model, backend)
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"folded": _folded, "image": _image, "worded": worded}
    template = resources.files(__package__).joinpath("page.html").read_text("utf-8")
    parameters, items = _parameters(layout)
    return environment.from_string(template).render(
        manifest=manifest,
        model=manifest["model"],
        sweep=manifest["sweep"],
        shortfall=layout.shortfall(),
        gallery=found,
        titles=_TITLES,
        axes=[(axis.kind, _varied(axis), axis.count) for axis in layout.axes],
        is_fuzzy=layout.is_fuzzy,
        formulas=[
            *_formulas(manifest["sweep"]["model"]),
            *(
                (n, _written(manifest["sweep"]["parameters"][n]))
                for n in shortlist(list(manifest.get("derived", ())))
            ),
        ],
        parameters=parameters,
        items=items,
        base=_base(layout),
        sheets=for_reading(layout),
    )


def _folded(sheet: Sheet) -> list[list[Column]]:
    return folded(sheet, _WIDTH, gap=2)


def _image(figure: Figure) -> str:
    """As the source of an `img`, an SVG can neither run a script nor clash with another's ids."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", dpi=150, metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def _varied(axis: Axis) -> str:
    names = axis.names or list(axis.entry.get("ranges") or axis.columns)
    shown = foremost(names, _NAMES_SHOWN)
    text = ", ".join(shown) + (f" and {len(names) - len(shown):,} more" * (len(names) > len(shown)))
    return f"{axis.entry['table']}: {text}" if axis.kind == "table" else text


def _formulas(content: Any, path: str = "") -> Iterator[tuple[str, str]]:
    """A formula model's entries, each under its dotted key."""
    if isinstance(content, dict) and not path.startswith("decisions."):
        for key, entry in content.items():
            yield from _formulas(entry, f"{path}.{key}".lstrip("."))
    elif isinstance(content, list):
        for i, entry in enumerate(content, 1):
            yield from _formulas(entry, f"{path} {i}" if isinstance(entry, dict) else path)
    elif path:
        yield path, _written(content)


def _written(content: Any) -> str:
    return content if isinstance(content, str) else json.dumps(content, ensure_ascii=False)


def _parameters(layout: Layout) -> tuple[dict[str, Any], Sheet | None]:
    """Those that stand alone, and a table of those that every item has."""
    families: dict[str, dict[int, Any]] = {}
    if not isinstance(layout.result.manifest["sweep"]["model"], dict):  # formulas have no items
        for name, value in layout.parameters.items():
            if match := re.fullmatch(r"(.+)_([1-9]\d*)", name):
                families.setdefault(match[1], {})[int(match[2])] = value
    count = max(map(len, families.values()), default=0)
    numbers = range(1, count + 1)
    families = {name: values for name, values in families.items() if set(values) == set(numbers)}
    if not families:
        return layout.parameters, None
    tabled = {f"{name}_{i}" for name in families for i in numbers}
    names = [item["name"] for item in layout.result.manifest["sweep"].get("items", [])]
    rows = [[i, *names[i - 1 : i], *(values[i] for values in families.values())] for i in numbers]
    alone = {name: value for name, value in layout.parameters.items() if name not in tabled}
    return alone, Sheet(["item", *(["name"] if names else []), *families], rows)


def _base(layout: Layout) -> dict[str, Any]:
    names = list(layout.base)
    results = names[: names.index("status")] if names else []
    shown = shortlist(sorted(results, key=lambda name: name != layout.objective))
    return {n: layout.base[n] for n in [*shown, "status"] if layout.base.get(n) is not None}
