"""The arithmetic beside pyinterval, an independent implementation: `tox -e pyinterval`.

pyinterval switches the FPU's rounding mode and calls crlibm, so most of its results are the
tightest possible. Ours must hold them, and be only a few floats wider.
"""

import math
import operator

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from interval import imath, interval

from fracbench import Interval
from fracbench.arithmetic import elementary

seeded = settings(max_examples=300, derandomize=True, database=None, deadline=None)


def spans(numbers):
    return st.one_of(numbers.map(lambda x: [x, x]), st.lists(numbers, min_size=2, max_size=2)).map(
        sorted
    )


finite = st.floats(allow_nan=False, allow_infinity=False) | st.floats(-10, 10)
positive = st.floats(0, exclude_min=True, allow_infinity=False) | st.floats(0.1, 10)


def widened(x, floats):
    lower, upper = float(x.lower), float(x.upper)
    for _ in range(floats):
        lower, upper = math.nextafter(lower, -math.inf), math.nextafter(upper, math.inf)
    return Interval(lower, upper)


def assert_agree(ours, theirs, wider, narrower=0):
    """Each end of ours lies at most `wider` floats outside theirs, and `narrower` inside."""
    # pyinterval counts the infinities as points, and may give one as a component of its own.
    parts = [part for part in theirs if part.inf < math.inf and part.sup > -math.inf]
    hull = Interval(parts[0].inf, parts[-1].sup)
    assert widened(ours, narrower).contains(hull)
    assert widened(hull, wider).contains(ours)


@pytest.mark.parametrize(
    ("operation", "wider"), [(operator.add, 0), (operator.sub, 0), (operator.mul, 1)]
)
@seeded
@given(spans(finite), spans(finite))
def test_sum_difference_and_product(operation, wider, x, y):
    assert_agree(operation(Interval(*x), Interval(*y)), operation(interval(x), interval(y)), wider)


@seeded
@given(spans(finite), spans(st.floats(1e-300, 1e300) | st.floats(0.1, 10)), st.booleans())
def test_quotient(x, y, negative):
    y = [-y[1], -y[0]] if negative else y
    # pyinterval multiplies by the reciprocal, so it rounds twice.
    assert_agree(Interval(*x) / Interval(*y), interval(x) / interval(y), 1, narrower=3)


@pytest.mark.parametrize("divisor", [[0, 2], [-2, 0], [-1, 2]])
def test_quotient_by_an_interval_that_holds_zero(divisor):
    assert_agree(Interval(1, 3) / Interval(*divisor), interval[1, 3] / interval(divisor), 1)


@seeded
@given(spans(st.floats(-1e30, 1e30) | st.floats(-3, 3)), st.integers(1, 7))
def test_whole_powers(x, n):
    assert_agree(Interval(*x) ** n, interval(x) ** n, 4 * n, narrower=2 * n)


@pytest.mark.parametrize(
    ("name", "numbers", "wider"),
    [("exp", finite | st.floats(-750, 750), 1), ("log", positive, 16)],
)
@seeded
@given(st.data())
def test_correctly_rounded_functions(name, numbers, wider, data):
    x = data.draw(spans(numbers))
    ours, theirs = getattr(elementary, name)(Interval(*x)), getattr(imath, name)(interval(x))
    assert_agree(ours, theirs, wider)


@pytest.mark.parametrize(
    ("name", "low"), [("sqrt", 1e-3), ("tanh", -20), ("sin", -20), ("cos", -20)]
)
@seeded
@given(st.data())
def test_functions_that_pyinterval_composes(name, low, data):
    x = data.draw(spans(st.floats(low, 20)))
    ours, theirs = getattr(elementary, name)(Interval(*x)), getattr(imath, name)(interval(x))
    assert ours.overlaps(theirs)
    assert float(ours.lower) == pytest.approx(theirs[0].inf, abs=2e-14)
    assert float(ours.upper) == pytest.approx(theirs[-1].sup, abs=2e-14)


def test_pi():
    assert_agree(elementary.PI, imath.pi, 0)


def test_long_arrays_and_matrix_products():
    rng = np.random.default_rng(0)
    x, y = (Interval(*np.sort(rng.standard_normal((2, 400)), axis=0)) for _ in range(2))
    pairs = [
        (interval[float(a.lower), float(a.upper)], interval[float(b.lower), float(b.upper)])
        for a, b in zip(x, y, strict=True)
    ]
    for ours, (a, b) in zip(x * y, pairs, strict=True):
        assert_agree(ours, a * b, 1)
    theirs = Interval(sum(a * b for a, b in pairs))
    assert (x @ y + Interval(-1e-10, 1e-10)).contains(theirs)
    assert (x @ y).width <= 1.5 * theirs.width


def test_the_comparison_can_fail():
    with pytest.raises(AssertionError):
        assert_agree(Interval(0.1 + 0.2), interval[0.1] + interval[0.2], 1)
    with pytest.raises(AssertionError):
        assert_agree(Interval(0.29, 0.31), interval[0.1] + interval[0.2], 1)
