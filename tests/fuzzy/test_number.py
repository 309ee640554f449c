import jax.numpy as jnp
import numpy as np
import pytest
from fuzzy_reference import INTEGRALS, OPTIMISM, defuzzified, straight
from independent import quad

from fuzzinv_jax import FuzzyNumber, InputError

LEVELS = [1 / 3, 1 / 2, 2 / 3]


def random_number(seed, count, low=1):
    return FuzzyNumber(*np.sort(np.random.default_rng(seed).uniform(low, 9, count)))


@pytest.mark.parametrize(
    ("method", "triangle", "trapezoid"),
    [
        ("signed-distance", (1, 2, 1), (1, 1, 1, 1)),
        ("graded-mean", (1, 4, 1), (1, 2, 2, 1)),
        ("median", (1, 2, 1), (1, 1, 1, 1)),
    ],
)
def test_the_textbook_weights(method, triangle, trapezoid):
    for vertices, weights in (((1, 2, 7), triangle), ((1, 2, 7, 19), trapezoid)):
        expected = np.average(vertices, weights=weights)
        assert FuzzyNumber(*vertices).defuzzify(method) == pytest.approx(expected)
        assert FuzzyNumber(*vertices).defuzzify(weights) == pytest.approx(expected)


@pytest.mark.parametrize("count", range(2, 9))
def test_defuzzifiers_equal_their_integrals(count):
    number = random_number(count, count)

    def over_cuts(function):
        return quad(lambda level: function(level, *number.alpha_cut(level)), 0, 1, LEVELS)

    area = over_cuts(lambda _, low, high: high - low)
    expected = {
        "signed-distance": over_cuts(lambda _, low, high: (low + high) / 2),
        "graded-mean": over_cuts(lambda level, low, high: level * (low + high)),
        "centroid": over_cuts(lambda _, low, high: (high**2 - low**2) / 2) / area,
        "median": np.mean([*number.alpha_cut(0), *number.alpha_cut(1)]),
    }
    for method, value in expected.items():
        assert number.defuzzify(method) == pytest.approx(value, rel=1e-12)


def test_cuts_follow_evenly_spaced_levels():
    assert FuzzyNumber(0, 1, 4, 6, 10).alpha_cut(0.5) == (1, 6)
    assert FuzzyNumber(0, 1, 4, 5, 6, 10).alpha_cut(0.75) == (2.5, 5.5)
    assert FuzzyNumber(2, 3).alpha_cut(0.4) == (2, 3)


def test_arithmetic_follows_the_function_principle():
    a, b = FuzzyNumber(2, 4, 8), FuzzyNumber(1, 2, 4)
    assert a + b == FuzzyNumber(3, 6, 12)
    assert a - b == FuzzyNumber(-2, 2, 7)
    assert a / b == FuzzyNumber(0.5, 2, 8)
    assert np.float64(-2) * a == -a * 2 == FuzzyNumber(-16, -8, -4)
    assert 8 / a == FuzzyNumber(1, 2, 4)
    assert FuzzyNumber(-2, 1, 3) * FuzzyNumber(-5, 2, 4) == FuzzyNumber(-15, 2, 12)
    assert a + FuzzyNumber(0, 1) == FuzzyNumber(2, 4, 5, 9)
    with pytest.raises(ZeroDivisionError):
        a / FuzzyNumber(-1, 1)


@pytest.mark.parametrize("seed", range(12))
def test_sums_of_mixed_shapes_add_every_cut(seed):
    a, b = random_number(seed, 2 + seed % 7, -9), random_number(seed + 99, 8 - seed % 5, -9)
    for level in np.linspace(0, 1, 14):
        assert (a + b).alpha_cut(level) == pytest.approx(
            np.add(a.alpha_cut(level), b.alpha_cut(level))
        )


@pytest.mark.parametrize("vertices", [(1,), (3, 2, 4), (1, np.nan), tuple(range(9))])
def test_bad_vertices_are_refused(vertices):
    with pytest.raises(InputError, match="vertices"):
        FuzzyNumber(*vertices)


@pytest.fixture(scope="module")
def curved_plain_and_ratio():
    """They are made once, since making a curved number compiles the check of its cuts."""
    curved = FuzzyNumber(left=lambda a: 4 + 2 * jnp.sqrt(a), right=lambda a: 9 - 3 * a**2)
    plain = FuzzyNumber(1, 2, 3, 5, 8)
    return curved, plain, curved / plain


@pytest.mark.parametrize("method", INTEGRALS)
def test_curved_and_layered_numbers_equal_their_integrals(method, curved_plain_and_ratio):
    curved, plain, ratio = curved_plain_and_ratio

    def cut(level):
        return 4 + 2 * np.sqrt(level), 9 - 3 * level**2

    def quotient(level):
        return np.divide(cut(level), plain.alpha_cut(level)[::-1])

    expected = [defuzzified(ends, method) for ends in (cut, straight(*plain.vertices), quotient)]
    computed = [n.defuzzify(method, OPTIMISM) for n in (curved, plain, ratio)]
    assert computed == pytest.approx(expected, rel=1e-10)
    layered = FuzzyNumber(layers=[curved, plain], weights=[1, 3])
    assert layered.defuzzify(method, OPTIMISM) == pytest.approx(np.dot(expected[:2], [0.25, 0.75]))


def test_arithmetic_goes_layer_by_layer():
    number = FuzzyNumber(layers=[[4, 6, 9], [3, 6, 13]])
    assert number - FuzzyNumber(1, 2, 4) == FuzzyNumber(layers=[[0, 4, 8], [-1, 4, 12]])
    assert number.layers[1].alpha_cut(0.5) == (4.5, 9.5) and number.weights == (0.5, 0.5)
    assert number.defuzzify("yager") == number.defuzzify("credibility") == 6.625
    with pytest.raises(InputError, match="must agree"):
        number + FuzzyNumber(layers=[1, 2, 3])
    with pytest.raises(InputError, match="not nested"):
        FuzzyNumber(left=lambda a: 5 - a, right=lambda a: 7)
    with pytest.raises(InputError, match=r"jax\.numpy"):
        FuzzyNumber(left=np.sqrt, right=lambda a: 7)
