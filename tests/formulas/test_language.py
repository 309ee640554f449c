import math
import random

import jax
import numpy as np
import pytest
from support import assert_close, assert_optimal, cli, formulas

from fuzzinv_jax import InputError, solve
from fuzzinv_jax.formulas.entries import Entries
from fuzzinv_jax.formulas.evaluation import Scope
from fuzzinv_jax.formulas.names import Names
from fuzzinv_jax.formulas.syntax import parse


def value(text, **names):
    with jax.enable_x64(True):
        return float(Scope(Names(Entries(), names), names).value(parse(text, "test")))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -9), ("2*x^2", 18), ("2^x^2", 512), ("2**x**2", 512), ("2^-x", 1 / 8),
        ("12/x/2", 2), ("10 - x - 2", 5), ("-2^2", -4), ("(-x)^3", -27), ("1e−1 × x · 2 − 1", -0.4),
        ("ifelse(1 < x <= 3, pi, 0)", math.pi), ("min(4, x, 5) + max(x, -x) + abs(-x)", 9),
        ("integral(integral(u*w, w, 0, u), u, 0, x)", 81 / 8),
    ],
)  # fmt: skip
def test_precedence_and_functions(text, expected):
    assert value(text, x=3.0) == pytest.approx(expected, rel=1e-12)


def random_text(rng, depth):
    if depth == 0:
        return rng.choice(["a", "b", "2.", "0.5", "1.25e0"])
    left, right = random_text(rng, depth - 1), random_text(rng, rng.randrange(depth))
    shapes = [
        "{}+{}",
        "{} - {}",
        "{}*{}",
        "{}/{}",
        "({})*-{}",
        "-{}+({})",
        "a^-b*{}/{}",
        "b^a^0.5-{}*{}",
    ]
    shapes += ["({})^2.+{}", "max({}, {})", "sin({})*exp(cos({}))", "sqrt(abs({}))-log1p(abs({}))"]
    return rng.choice(shapes).format(left, right)


@pytest.mark.parametrize("seed", range(5))
def test_random_formulas_agree_with_python(seed):
    rng, names, compared = random.Random(seed), {"a": 1.37, "b": 0.81}, 0
    for _ in range(40):
        text = random_text(rng, 4)
        try:
            expected = eval(text.replace("^", "**"), vars(math) | names)
        except ZeroDivisionError:
            continue
        assert value(text, **names) == pytest.approx(expected, rel=1e-9, abs=1e-12), text
        compared += 1
    assert compared > 30


def test_names_that_python_would_refuse():
    sweep = formulas(
        "lambda/θ + I × α1 · θ − 1", {"θ": {"min": 0}}, {"lambda": 18, "I": 1, "α1": 2}
    )
    result = solve(sweep)
    assert_optimal(result)
    assert_close(result[["θ", "cost"]].iloc[0], [3, 11], 1e-10)


@pytest.mark.parametrize(
    "formula",
    [
        "x.__class__",
        "__import__(os).system(x)",
        "open(PATH, 'w')",
        "eval(x)",
        "import os",
        "[x for x in x]",
        "(lambda: x)()",
        "x if x else 1",
        "x + 9^9^9^9",
        "x^9^9^9",
        "x + exp(exp(99))",
        "x + 1e999",
        "(" * 500 + "x" + ")" * 500,
        "-" * 3000 + "x",
        "x^" * 1000 + "x",
        "x+" * 5000 + "x",
    ],
    ids=lambda formula: formula[:20],
)
def test_python_and_monsters_are_refused_and_nothing_runs(formula, tmp_path):
    formula = formula.replace("PATH", repr((tmp_path / "made").as_posix()))
    (tmp_path / "s.toml").write_text(
        f'[model]\nminimize = "{formula}"\n[model.decisions]\nx = {{}}'
    )
    ran = cli("sweep", tmp_path / "s.toml", "--out", tmp_path / "r")
    assert ran.status == 2
    assert "model.minimize" in ran.err
    assert [path.name for path in tmp_path.iterdir()] == ["s.toml"]


CYCLE = {"demand": 1, "stockout": "x", "length": "x"}


@pytest.mark.parametrize(
    ("objective", "more", "message"),
    [
        ("K + 2x", {}, r"model.minimize, column 6: .*write 2\*x"),
        ("x + holdng", {}, "column 5: unknown name 'holdng'.*Did you mean 'holding'"),
        ("x + a", {"definitions": {"a": "b", "b": "2*a"}}, "definitions.b, column 3.*a -> b -> a"),
        ("x²", {}, r"Write a power with \^"),
        ("ln(x)", {}, "natural logarithm is log"),
        ("x*(1 + ", {}, "ends where"),
        ("K", {}, "no formula uses this decision"),
        ("x", {"subject_to": ["x = 2"]}, "Write =="),
        ("x", {"definitions": {"K": "1"}}, "already a parameter"),
        ("x", {"definitions": {"cost": "2*x"}}, "objective's name"),
        ("x + stock(1)", {}, r"needs a \[model.cycle\]"),
        ("held*t", {"cycle": CYCLE}, "t has a value only in"),
        ("held", {"cycle": CYCLE | {"demand": "held"}}, "circle"),
        ("integral(integral(integral(x, a, 0, 1), b, 0, 1), c, 0, 1)", {}, "nest once"),
        ("x", {"cycel": CYCLE}, "Did you mean 'cycle'"),
    ],
)
def test_mistakes_are_reported_with_their_place(objective, more, message):
    with pytest.raises(InputError, match=message):
        solve(formulas(objective, {"x": {}}, {"K": 1, "holding": 2}, **more))


def test_rounding_in_a_division_does_not_flip_a_comparison():
    sweep = formulas("(x - ifelse(a/b >= 1, 5, 2))^2", {"x": {}})
    result = solve(sweep, a=np.arange(1, 200), b=np.arange(1, 200))
    assert_optimal(result)
    assert_close(result["x"], 5, 1e-12)
