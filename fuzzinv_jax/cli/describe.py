"""What `models` and `new` print."""

import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path

from fuzzinv_jax.cli import templates
from fuzzinv_jax.cli.printing import aligned
from fuzzinv_jax.errors import InputError, suggestion
from fuzzinv_jax.models.catalogue import BUILT_IN, choose_form, find_forms
from fuzzinv_jax.models.declaration import Decision, Model, Parameter, default_item_count
from fuzzinv_jax.models.fuzzy_values import with_fuzzy_values
from fuzzinv_jax.rows.naming import domain
from fuzzinv_jax.search.engine import Engine
from fuzzinv_jax.statement.setup import crisp_setup


def catalogue() -> str:
    starters = [[name, templates.summary(name)] for name in templates.NAMES]
    papers = [[name, choose_form(forms, None)[1].doc] for name, forms in BUILT_IN.items()]
    lines = aligned(starters + papers, "  ").splitlines()
    lines.insert(len(starters), "\nBuilt-in models, from published papers:")
    return "\n".join(["Templates for your own model. `fuzzinv new NAME` prints one:", *lines])


def _forms(name: str) -> Mapping[str, Model]:
    if name not in BUILT_IN and ".py" not in name:
        raise InputError(
            f"unknown model '{name}'. {suggestion(name, [*templates.NAMES, *BUILT_IN])}"
        )
    return find_forms(name, Path())


def model(name: str) -> str:
    if name in templates.NAMES:
        return templates.text(name)
    forms = _forms(name)
    default, declared = choose_form(forms, None)
    setup = crisp_setup(with_fuzzy_values(declared), default_item_count(declared))
    engine = Engine(setup)

    def doc(member: Parameter | Decision) -> str:
        return member.doc + (" (per item)" if member.per_item else "")

    parameters = [[n, _default(p), domain(p), doc(p)] for n, p in declared.parameters.items()]
    return "\n\n".join(
        [
            f"{name}: {declared.doc}",
            "forms: "
            + ", ".join(f"{form} (default)" if form == default else form for form in forms),
            aligned([["parameter", "default", "domain", ""], *parameters]),
            aligned([["decision", ""], *([n, doc(d)] for n, d in setup.decisions.items())]),
            f"{'minimises' if declared.minimize else 'maximises'}: {engine.objective}\n"
            f"outputs: {', '.join(engine.outputs) or 'none'}",
        ]
    )


def _default(parameter: Parameter) -> str:
    values = parameter.default if isinstance(parameter.default, Sequence) else [parameter.default]
    return ", ".join("none" if value is None else f"{value:g}" for value in values)


def sweep_file(name: str, form: str | None) -> str:
    if name in templates.NAMES:
        if form is not None:
            raise InputError(f"--form: the template {name} has only one. Leave that out.")
        return templates.text(name)
    forms = _forms(name)
    form, declared = choose_form(forms, form)

    def entry(key: str, parameter: Parameter, default: object) -> list[str]:
        comment = parameter.doc if default is not None else f"{parameter.doc} (has no default)"
        quoted = key if key.isascii() else json.dumps(key, ensure_ascii=False)
        return [
            f"{quoted} = {1 if default is None else default!r}",
            f"# {comment}" if comment else "",
        ]

    members = declared.parameters.items()
    shared = [
        entry(n, p, list(p.default) if isinstance(p.default, Sequence) else p.default)
        for n, p in members
        if not p.per_item
    ]
    items = [
        "[[items]]\n"
        + aligned(
            [
                entry(n, p, p.default[i] if isinstance(p.default, Sequence) else p.default)
                for n, p in members
                if p.per_item
            ]
        )
        for i in range(default_item_count(declared))
    ]
    sections = [
        f"# {declared.doc}\n# Run it with: fuzzinv sweep THIS_FILE --out results\n"
        f"model = {json.dumps(name, ensure_ascii=False)}\nform = {json.dumps(form)}  # one of: "
        f"{', '.join(forms)}",
        '# A value is a number, arithmetic in quotes such as "30/365", or a fuzzy number\'s\n'
        "# vertices such as [5, 10, 15]. Anything left out keeps its default.\n[parameters]\n"
        + aligned(shared),
        *items,
        '[fuzzy]\npropagate = "vertex"           # or: parameters, extension, function-principle\n'
        'defuzzify = "signed-distance"  # or: graded-mean, centroid, total-integral, and others',
    ]
    return "\n\n".join([*sections, *_example_axes(declared)])


def _example_axes(declared: Model) -> list[str]:
    """Returns the sections of a sweep file that vary a few of the model's parameters."""
    # Costs make the most natural first table.
    varied = sorted(
        (n for n, p in declared.parameters.items() if p.default != 0 and p.max == math.inf),
        key=lambda n: ("cost" not in n, "unit" in n),
    )[:3]
    if not varied:
        return []
    return [
        "# One parameter at a time: the classic sensitivity table.\n"
        f"[[axis]]\neach = {json.dumps(varied, ensure_ascii=False)}\npercent = [-10, -5, 5, "
        "10]",
        "# Axes multiply. Another kind, for a grid:\n"
        f'# [[axis]]\n# vary = "{varied[0]}"\n# percent = '
        f"{{ from = -60, to = 60, count = 121 }}",
    ]
