"""What every defuzzifier, and every propagation, must do."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from fuzzinv_jax import FuzzyNumber
from fuzzinv_jax.fuzzy.defuzzify import METHODS
from fuzzinv_jax.fuzzy.propagate import Argument, Propagation
from fuzzinv_jax.fuzzy.shape import MAX_VERTICES, Shape
from fuzzinv_jax.kernel.settings import jax_settings

OPTIMISM = 0.8


@pytest.mark.parametrize("method", [*METHODS, "weights"])
@pytest.mark.parametrize("count", range(2, MAX_VERTICES + 1))
def test_the_contract_of_a_defuzzifier(method, count):
    random = np.random.default_rng(count)
    vertices = np.sort(random.uniform(-4, 9, count))
    rule = list(random.uniform(0, 1, count)) if method == "weights" else method

    def crisp(values):
        return FuzzyNumber(*values).defuzzify(rule, OPTIMISM)

    value = crisp(vertices)
    assert crisp([0.1] * count) == 0.1
    assert vertices[0] < value < vertices[-1]
    assert crisp(vertices + 7) == pytest.approx(value + 7, rel=1e-12)
    assert crisp(2.5 * vertices) == pytest.approx(2.5 * value, rel=1e-12)
    equal_layers = FuzzyNumber(layers=[list(vertices)] * 2, weights=[1, 3])
    assert equal_layers.defuzzify(rule, OPTIMISM) == value


@pytest.mark.parametrize("rule", ["vertex", "parameters", "extension", "function-principle"])
def test_the_contract_of_a_propagation(rule):
    propagation = Propagation(rule, "signed-distance")

    def function(v):
        curved = v["a"] * v["b"] ** 2
        return {
            "linear": 2 * v["a"] + 3 * v["b"] - v["c"],
            "curved": curved,
            "moved": 4 * curved - 9,
        }

    @jax.jit
    def propagated(values):
        arguments = {name: Argument(list(v), Shape.of(len(v))) for name, v in values.items()}
        return propagation.value(function, arguments)

    def crisp(**values):
        with jax_settings("float64"):
            result = propagated({name: jnp.asarray(v, float) for name, v in values.items()})
        return {name: float(value) for name, value in result.items()}

    no_spread = crisp(a=[2, 2, 2], b=[3, 3, 3], c=[5])
    assert no_spread == pytest.approx({"linear": 8, "curved": 18, "moved": 63}, rel=1e-12)

    fuzzy = crisp(a=[1, 2, 7], b=[2, 3, 8], c=[5])  # their signed distances are 3, 4 and 5
    assert fuzzy["linear"] == pytest.approx(2 * 3 + 3 * 4 - 5, rel=1e-12)
    assert 1 * 2**2 < fuzzy["curved"] < 7 * 8**2
    assert fuzzy["moved"] == pytest.approx(4 * fuzzy["curved"] - 9, rel=1e-12)
