"""The Mittag-Leffler function over intervals of the argument and of the order."""

import math
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fracbench.arithmetic.interval import Interval
from fracbench.arithmetic.mittag_leffler import mittag_leffler, ranges
from fracbench.arithmetic.mittag_leffler.contour import Rule

pytestmark = pytest.mark.filterwarnings("error")


def sampled_range(z, nu, beta):
    """Values that E is proven to pass, from points; those are tested against mpmath."""
    points = np.linspace(*z, 201)[:, None]
    values = mittag_leffler(points, np.unique(np.linspace(*nu, 25)), beta)
    return values.upper.min(), values.lower.max()


def assert_tight_range(z, nu, beta):
    result = mittag_leffler(Interval(*z), Interval(*nu), beta)
    lowest, highest = sampled_range(z, nu, beta)
    assert result.lower <= lowest
    assert highest <= result.upper
    assert result.width <= 1.02 * (highest - lowest) + 1e-11 * result.mag


@pytest.mark.parametrize(
    ("z", "nu", "beta"),
    [
        ((-2, -1), (0.8, 0.8), 1),
        ((-2, -1), (0.8, 0.81), 1),
        ((-0.1, -0.1), (0.2, 0.9), 1),
        ((0.1, 0.1), (0.2, 0.9), 1),
        ((-1, -1), (1e-3, 1), 1),
        ((-30, -30), (0.9, 1), 1),
        ((-1e6, -1e6), (0.5, 0.6), 1),
        ((-3, 2), (0.5, 1), 1),
        ((1, 1), (1e-3, 1), 1),
        ((1.3, 1.3), (0.1, 1), 0.2),
        ((10, 10), (0.4, 0.5), 1),
        ((-3, -3), (0.7, 0.7 + 1e-9), 1),
        ((-6, 0), (0.9, 0.9), 0.2),
        ((-6, 0.5), (0.6, 1), 0.3),
        ((-20, -10), (0.6, 0.8), 0.7),
        ((-5, 5), (0.3, 0.9), 30),
    ],
)
def test_ranges(z, nu, beta):
    assert_tight_range(z, nu, beta)


@settings(max_examples=15, derandomize=True, database=None, deadline=None)
@given(
    st.floats(-6, 1.5),
    st.sampled_from([0, 1e-3, 2]),
    st.floats(0.3, 1),
    st.sampled_from([0, 0.01, 0.5]),
    st.just(1.0) | st.floats(0.05, 3),
)
def test_random_ranges(z, z_width, nu, nu_width, beta):
    assert_tight_range((z - z_width, z), (nu, min(nu + nu_width, 1)), beta)


@pytest.mark.parametrize("z", [-0.1, 0.1])
def test_the_ends_of_the_order_do_not_bound_the_range(z, oracle):
    inside = float(oracle(z, 0.45))
    ends = mittag_leffler(z, 0.2).hull(mittag_leffler(z, 0.9))
    assert not ends.contains(inside)
    assert mittag_leffler(z, Interval(0.2, 0.9)).contains(inside)


def test_an_order_judged_by_its_ends_is_caught(monkeypatch):
    monkeypatch.setattr(ranges, "_peak", lambda first, second, sag: np.maximum(first, second))
    with pytest.raises(AssertionError):
        assert_tight_range((-0.1, -0.1), (0.2, 0.9), 1)


@pytest.mark.parametrize("budget", ["_MAX_ROUNDS", "_MAX_ORDERS", "_MAX_CELLS_PER_END"])
def test_a_spent_budget_only_widens(monkeypatch, budget):
    z, nu = Interval([-6, -0.1, 0.1], [0, -0.1, 0.1]), Interval(0.2, 0.9)
    tight = mittag_leffler(z, nu, 0.8)
    monkeypatch.setattr(ranges, budget, 1)
    wide = mittag_leffler(z, nu, 0.8)
    assert wide.contains(tight).all()
    assert wide != tight


def test_a_small_end_is_tight_in_its_own_right():
    result = mittag_leffler(-30, Interval(0.9, 1))
    assert result.lower == pytest.approx(math.exp(-30), rel=1e-12, abs=0)
    result = mittag_leffler(5, Interval(1e-6, 1))
    assert result.lower == pytest.approx(math.exp(5), rel=1e-12)
    assert result.upper == math.inf


def test_unbounded_arguments():
    for nu in (0.5, 1, Interval(0.5, 1)):
        assert mittag_leffler(Interval(-math.inf, 0), nu) == Interval(0, 1)
        assert mittag_leffler(Interval(0, math.inf), nu) == Interval(1, math.inf)
    assert mittag_leffler(1e6, Interval(0.5, 1)) == Interval(sys.float_info.max, math.inf)
    result = mittag_leffler(Interval(-math.inf, 0), 0.9, 0.2)
    lowest, highest = sampled_range((-6, 0), (0.9, 0.9), 0.2)
    assert 1.01 * lowest <= result.lower <= lowest < 0 < highest <= result.upper <= 1.01 * highest


def test_arrays_of_intervals_agree_with_their_elements():
    z = Interval([-4, -0.2, 0, 0.3], [-3, -0.2, 0, 2])
    nu = Interval([[0.4], [0.8]], [[0.6], [0.8]])
    result = mittag_leffler(z, nu)
    for i, j in np.ndindex(2, 4):
        single = mittag_leffler(z[j], nu[i, 0])
        assert result.lower[i, j] == pytest.approx(single.lower, rel=1e-11)
        assert result.upper[i, j] == pytest.approx(single.upper, rel=1e-11)


def test_a_decimal_order_is_as_narrow_as_a_point(oracle):
    result = mittag_leffler("-2.1", "0.8")
    assert result.contains(float(oracle(-2.1, 0.8)))
    assert result.width < 1e-13


def test_the_work_in_arb_is_bounded(monkeypatch):
    # E is z e^z + beta/z or so, and only a thousand bits resolve its sign far out.
    terms, value = [], Rule.value
    monkeypatch.setattr(Rule, "value", lambda r, z: terms.append(len(r.poles)) or value(r, z))
    result = mittag_leffler(Interval(-math.inf, 0), 1, 5e-324)
    assert sum(terms) < 4 * ranges._MAX_WORK
    assert Interval(-0.37, 0.03).contains(result)
    assert result.contains(Interval(-0.3678, 5e-324))
