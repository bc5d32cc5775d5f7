"""The interval arithmetic against exact fractions and mpmath: containment, and width.

Each operation has an oracle for its exact range. A result must hold that range, and overshoot it
by no more than a stated number of floats. The last tests plant faults that these checks must catch.
"""

import itertools
import math
import operator
import sys
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import mpmath
import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from fracbench.arithmetic import elementary, linalg, rounding
from fracbench.arithmetic.interval import Interval
from fracbench.errors import InputError

INF, HUGE, TINY = math.inf, sys.float_info.max, math.ulp(0.0)
WHOLE = (-INF, INF)
LONG = 300  # Long arrays take another path through the rounding.

mp = mpmath.mp.clone()
mp.prec = 256

quick = settings(
    max_examples=60,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)

EDGES = [0.0, TINY, sys.float_info.min, 1e-170, 1 - 2**-53, 1.0, 1 + 2**-52, 3.0, 1e170, HUGE, INF]
LANDMARKS = [math.pi / 2, math.pi, 171.6243769563027, 709.782712893384, 745.1332191019411, 2.0**22]
numbers = st.one_of(
    st.floats(allow_nan=False),
    st.floats(-8, 8),
    st.integers(-(2**53), 2**53).map(lambda n: n / 2**50),
    st.builds(operator.mul, st.sampled_from(EDGES + LANDMARKS), st.sampled_from([1, -1])),
)


def is_valid(span):
    return span[0] <= span[1] and span[0] < INF and span[1] > -INF


spans = st.one_of(
    numbers.map(lambda x: (x, x)),
    numbers.map(lambda x: (x, math.nextafter(x, INF))),
    st.tuples(numbers, numbers).map(lambda ends: tuple(sorted(ends))),
).filter(is_valid)


def spans_between(magnitudes):
    ends = [-x for x in magnitudes] + magnitudes
    return list(filter(is_valid, itertools.product(ends, ends)))


# Exact ranges. An end is a Fraction or an infinite float; None means "defined nowhere".


def exact(x):
    """A float or an mpmath number as a Fraction; far outside the floats, a nearer stand-in."""
    if x in WHOLE:
        return float(x)
    if isinstance(x, float):
        return Fraction(x)
    sign, mantissa, exponent, bits = mp.mpf(x)._mpf_
    exponent = max(-1100, min(exponent + bits, 1100)) - bits
    return (-1) ** sign * int(mantissa) * Fraction(2) ** int(exponent)


def hull(values):
    values = list(values)
    return (min(values), max(values)) if values else None


def plus(a, b):
    return next((end for end in (a, b) if end in WHOLE), None) or exact(a) + exact(b)


def times(a, b):
    if a == 0 or b == 0:
        return 0
    if a in WHOLE or b in WHOLE:
        return INF if (a > 0) == (b > 0) else -INF
    return Fraction(a) * Fraction(b)


def sum_range(x, y):
    return plus(x[0], y[0]), plus(x[1], y[1])


def product_range(x, y):
    return hull(times(a, b) for a in x for b in y)


def sides(x):
    """The parts of x on either side of zero, each as a sign and a range of magnitudes."""
    if x[1] > 0:
        yield 1, (max(x[0], 0.0), x[1])
    if x[0] < 0:
        yield -1, (max(-x[1], 0.0), -x[0])


def quotient_range(x, y):
    reciprocals = (
        sign * (INF if end == 0 else 0 if end == INF else 1 / Fraction(end))
        for sign, ends in sides(y)
        for end in ends
    )
    return hull(times(a, b) for b in reciprocals for a in x)


def magnitude_power(base, exponent):
    """base^exponent for base >= 0, with its limits at zero and infinity."""
    if exponent == 0 or base == 1:
        return 1
    logarithm = mp.log(base) * exponent
    if abs(logarithm) > 800:
        return INF if logarithm > 0 else exact(mp.exp(-800)) if mp.isfinite(logarithm) else 0
    return exact(mp.mpf(base) ** exponent)


def power_range(x, y):
    values = []
    if x[0] <= 0 <= x[1]:
        values += [0] * (y[1] > 0) + [1] * (y[0] <= 0 <= y[1])
    for sign, ends in sides(x):
        if sign > 0:
            values += [magnitude_power(base, exponent) for base in ends for exponent in y]
            continue
        # A negative base takes whole exponents; the extremes are among the outermost of them.
        first, last = math.ceil(max(y[0], -(2**1030))), math.floor(min(y[1], 2**1030))
        for n in {first, first + 1, last - 1, last}:
            if first <= n <= last:
                values += [times(1 - 2 * (n % 2), magnitude_power(base, n)) for base in ends]
    return hull(values)


def increasing(function, start=-INF):
    return lambda x: None if x[1] < start else hull(exact(function(max(e, start))) for e in x)


def wave_range(function, peak):
    """For a function with maxima at (peak + 4k) pi/2 and minima halfway between."""

    def wave(x):
        if x[1] - x[0] > 7:
            return -1, 1
        with mp.workprec(1300):
            low, high = (end / (mp.pi / 2) - peak for end in x)
            turns = range(int(mp.ceil(low)), int(mp.floor(high)) + 1)
        return hull([exact(function(end)) for end in x] + [1 - k % 4 for k in turns if k % 2 == 0])

    return wave


def gamma_range(x):
    low, high = x
    if low == -INF or (low <= 0 and math.ceil(low) <= high):
        return None  # Poles have their own test.
    places = [min(end, 200.0) for end in x]
    left, right = map(mp.mpf, places)
    if mp.digamma(left) < 0 < mp.digamma(right):
        with mp.workprec(70):
            for _ in range(50):
                middle = (left + right) / 2
                left, right = (left, middle) if mp.digamma(middle) > 0 else (middle, right)
        places.append(left)
    return hull(exact(mp.gamma(place)) for place in places)


class Operation(NamedTuple):
    compute: Callable
    oracle: Callable
    floats: Callable | int
    """How many floats an end may overshoot by."""
    arity: int = 1
    floor: float = 0.0
    """An absolute overshoot that is allowed on top."""


def whole_power(n):
    return Operation(lambda x: x**n, lambda x: power_range(x, (n, n)), 6 * abs(n))


def power_floats(x, y):
    """exp magnifies the relative error of y log x by its size, 745 at most."""
    sizes = (times(abs(math.log(abs(a))) if a else INF, abs(b)) for a in x for b in y)
    return 20 * (1 + min(max(sizes), 745))


OPERATIONS = {
    "add": Operation(operator.add, sum_range, 1, 2),
    "subtract": Operation(operator.sub, lambda x, y: sum_range(x, (-y[1], -y[0])), 1, 2),
    "multiply": Operation(operator.mul, product_range, 2, 2),
    "divide": Operation(operator.truediv, quotient_range, 2, 2),
    "power": Operation(elementary.power, power_range, power_floats, 2),
    "minimum": Operation(elementary.minimum, lambda x, y: tuple(map(min, x, y)), 0, 2),
    "maximum": Operation(elementary.maximum, lambda x, y: tuple(map(max, x, y)), 0, 2),
    "negate": Operation(operator.neg, lambda x: (-x[1], -x[0]), 0),
    "abs": Operation(abs, lambda x: hull([*map(abs, x), *[0] * (x[0] < 0 < x[1])]), 0),
    "step": Operation(elementary.step, lambda x: hull(int(end >= 0) for end in x), 0),
    "sqrt": Operation(elementary.sqrt, increasing(mp.sqrt, 0.0), 2),
    "exp": Operation(elementary.exp, increasing(mp.exp), 2),
    "log": Operation(elementary.log, lambda x: increasing(mp.log, 0.0)(x) if x[1] else None, 16),
    "tanh": Operation(elementary.tanh, increasing(mp.tanh), 18),
    # Next to a zero, the error of reducing the argument counts.
    "sin": Operation(elementary.sin, wave_range(mp.sin, 1), 16, floor=2.0**-86),
    "cos": Operation(elementary.cos, wave_range(mp.cos, 0), 16, floor=2.0**-86),
    "gamma": Operation(elementary.gamma, gamma_range, 2),
    **{f"power {n}": whole_power(n) for n in (0, 2, 3, 13, -1, -2, -3)},
}


class Escape(AssertionError):
    """A true value lies outside a result."""


class TooWide(AssertionError):
    """A result overshoots by more than it may."""


def assert_encloses(lower, upper, truth, allowance, context):
    """`allowance(end)` is how far an end may overshoot."""
    if not is_valid((lower, upper)):
        raise Escape(f"{context} gives the invalid [{lower}, {upper}]")
    if truth is None:
        return
    if not (lower <= truth[0] and truth[1] <= upper):
        raise Escape(f"{context} is not within [{lower}, {upper}]")
    for end, true_end in ((-lower, -truth[0]), (upper, truth[1])):
        true_end = Fraction(max(-HUGE, min(true_end, HUGE)))
        if true_end < HUGE and Fraction(min(end, HUGE)) - true_end > allowance(float(true_end)):
            raise TooWide(f"{context} is far narrower than [{lower}, {upper}]")


def check(name, rows):
    """Check an operation on rows of operands, as a short or scalar call and as a long one."""
    compute, oracle, floats, _, floor = OPERATIONS[name]
    ends = np.array(rows).transpose(1, 2, 0)
    repeated = np.tile(ends, math.ceil(LONG / len(rows)))
    long = compute(*(Interval(*operand) for operand in repeated))
    for index, row in enumerate(rows):
        truth = oracle(*row)
        count = floats(*row) if callable(floats) else floats
        results = [long[index]]
        if index < LONG:
            results.append(compute(*(Interval(*operand) for operand in row)))
        for result in results:
            assert_encloses(
                float(result.lower),
                float(result.upper),
                truth,
                lambda end, count=count: count * Fraction(math.ulp(end)) + Fraction(floor),
                f"{name} of {row}",
            )


def search(name, **options):
    @settings(quick, **options)
    @given(st.tuples(*[spans] * OPERATIONS[name].arity))
    def holds(row):
        check(name, [row])

    holds()


@pytest.mark.parametrize("name", OPERATIONS)
def test_results_hold_the_exact_range_tightly(name):
    search(name)


@pytest.mark.parametrize("name", OPERATIONS)
def test_zero_infinity_overflow_and_subnormals(name):
    if OPERATIONS[name].arity == 1:
        check(name, [(span,) for span in spans_between([0.0, TINY, 1e-170, 1.0, 3.0, HUGE, INF])])
    else:
        edges = spans_between([0.0, TINY, 3.0, HUGE, INF])
        check(name, list(itertools.product(edges, edges))[::3])


@pytest.mark.parametrize(
    ("name", "centre", "radius"),
    [
        ("exp", 0, 750),
        ("exp", 0, 1e-3),
        ("exp", -727, 19),
        ("log", 1, 1e-2),
        ("log", 4, 4),
        ("log", 1e-310, 1e-310),
        ("tanh", 0, 1),
        ("tanh", 0, 20),
        ("sin", 0, 7),
        ("sin", 2**22, 1e5),
        ("cos", 0, 7),
        ("cos", 0, 1e300),
    ],
)
def test_points_across_tables_and_reductions(name, centre, radius):
    points = centre + radius * np.random.default_rng(1).uniform(-1, 1, 200)
    check(name, [((x, x),) for x in points.tolist()])


@pytest.mark.parametrize("name", ["sin", "cos"])
def test_floats_next_to_multiples_of_half_pi(name):
    points = [float(k * mp.pi / 2) for k in (1, 2, 3, 4, 29, 58, 204551, 2670176, 10**15)]
    points.append(6381956970095103 * 2.0**797)  # The float nearest to any such multiple.
    check(name, [((x, end),) for x in points for end in (x, math.nextafter(x, INF))])


def test_powers_of_negative_bases_and_of_zero():
    bases = [(-3.0, -2.0), (-0.5, 0.0), (0.0, 0.0), (-3.0, 2.0), (-1 - 2**-52, -1.0)]
    exponents = [(2.0, 3.0), (-1.0, -1.0), (-2.5, 0.0), (-1.5, 0.5), (1.0, 4.5)]
    exponents += [(2.0**53 - 1, 2.0**53), (2.0**53 + 2, 2.0**53 + 4)]
    check("power", list(itertools.product(bases, exponents)))


@pytest.mark.parametrize(
    ("lower", "upper"),
    [
        ("0.10000000000000000001", "0.1"),
        (0.1, "0.1"),
        ([0, Fraction(1, 3)], "0.33333333333333333333"),
        (np.array([2**60 + 1]), 2**60),
        (np.array(["1e-998"]), "1e-999"),
    ],
)
def test_ends_less_than_a_float_apart_must_be_in_order(lower, upper):
    with pytest.raises(InputError, match="reversed"):
        Interval(lower, upper)
    last = lower[-1] if np.ndim(lower) else lower
    assert upper in Interval(upper, last)
    assert Interval(last, last) == Interval(Interval(last), last) == Interval(last)


def test_the_sine_of_a_tiny_argument_is_relatively_narrow():
    x = 10.0 ** -np.arange(1, 300, 7)
    assert np.all(elementary.sin(x).width <= 4e-15 * x)


def test_gamma_is_unbounded_at_its_poles():
    assert elementary.gamma(Interval(-0.5, 0.5)) == Interval(-INF, INF)
    right, left = elementary.gamma(Interval([0.0, -0.5], [1.0, 0.0]))
    assert (right.lower, right.upper) == (1, INF)
    assert left.lower == -INF
    assert left.upper == pytest.approx(-2 * math.sqrt(math.pi), rel=1e-15)


@quick
@given(spans)
def test_midpoint_radius_and_width(span):
    x = Interval(*span)
    middle, radius = float(x.mid), float(x.rad)
    assert math.isfinite(middle)
    assert plus(middle, -radius) <= span[0] <= middle <= span[1] <= plus(middle, radius)
    width = plus(span[1], -span[0])
    assert math.nextafter(x.width, -INF) <= width <= float(x.width)
    if width < HUGE:
        assert radius <= width / 2 + 2 * Fraction(math.ulp(x.mag))


@quick
@given(st.fractions() | st.decimals(allow_nan=False, allow_infinity=False).map(str))
def test_exact_numbers_get_the_nearest_floats(number):
    x = Interval(number)
    lower, upper = float(x.lower), float(x.upper)
    assert lower == Fraction(number) == upper or (
        lower < Fraction(number) < upper == math.nextafter(lower, INF)
    )


# Sums and matrices, whose rounding errors scale with the sizes of their terms.


def check_total(result, terms, context, spread=0, gain=1):
    """`spread` is the share of the exact width that each end may overshoot by.

    `gain` is how much the last bit of a subnormal operand can be magnified.
    """
    unbounded = [any(term[side] in WHOLE for term in terms) for side in (0, 1)]
    truth = [WHOLE[side] if unbounded[side] else sum(t[side] for t in terms) for side in (0, 1)]
    allowance = INF
    if not any(unbounded) and (size := sum(max(-low, high) for low, high in terms)) < HUGE / 4:
        allowance = (size / 2**50 + 8 * Fraction(TINY) * Fraction(gain)) * len(terms)
        allowance += spread * (truth[1] - truth[0])
    assert_encloses(float(result.lower), float(result.upper), truth, lambda _: allowance, context)


def search_sums(**options):
    @settings(quick, **options)
    @given(st.lists(spans, min_size=1, max_size=6))
    def holds(terms):
        total = Interval(*np.array(terms).T).sum()
        check_total(total, [tuple(map(exact, term)) for term in terms], f"sum of {terms}")

    holds()


def random_matrix(rng, shape, scale, radius):
    centre = rng.standard_normal(shape) * (rng.random(shape) < 0.9) * scale
    return Interval(centre, centre + radius * scale * rng.random(shape))


def search_products(**options):
    scales = st.sampled_from([1.0, 1e-160, 1e-320, 1e154, 1e300])
    radii = st.sampled_from([0.0, 1e-10, 2.0])
    inner_sizes = st.sampled_from([1, 3, 8, 9, 24])

    @settings(quick, **options)
    @given(st.integers(0, 999), inner_sizes, scales, scales, radii, radii, st.booleans())
    def holds(seed, inner, a_scale, b_scale, a_radius, b_radius, unbounded):
        rng = np.random.default_rng(seed)
        a = random_matrix(rng, (2, inner), a_scale, a_radius)
        b = random_matrix(rng, (inner, 2), b_scale, b_radius)
        if unbounded:
            a.upper[0, 0] = INF
        product = a @ b
        for i, j in np.ndindex(2, 2):
            row = zip(a.lower[i].tolist(), a.upper[i].tolist(), strict=True)
            column = zip(b.lower[:, j].tolist(), b.upper[:, j].tolist(), strict=True)
            spread = Fraction(1, 2) if a_radius and b_radius else Fraction(1, 1000)
            terms = list(map(product_range, row, column))
            check_total(product[i, j], terms, "product", spread, max(1, a_scale, b_scale))

    holds()


def test_sums():
    search_sums()


def test_matrix_products():
    search_products()


@settings(quick, max_examples=25)
@given(st.integers(0, 999), st.integers(1, 4), st.sampled_from([0.0, 1e-9]))
def test_inverse_holds_the_inverse_of_a_corner(seed, size, radius):
    rng = np.random.default_rng(seed)
    matrix = random_matrix(rng, (size, size), 1.0, radius) + 0.1 * np.eye(size)
    corner = np.where(rng.random((size, size)) < 0.5, matrix.lower, matrix.upper)
    truth = mp.matrix(corner.tolist()) ** -1
    result = linalg.inverse(matrix)
    allowance = 50 * (radius + 1e-15 * np.linalg.norm(corner)) * float(mp.mnorm(truth, "f")) ** 2
    for i, j in np.ndindex(size, size):
        lower, upper = float(result.lower[i, j]), float(result.upper[i, j])
        assert lower - 1e-60 <= truth[i, j] <= upper + 1e-60
        assert upper - lower <= allowance


def test_no_inverse_is_claimed_around_a_singular_matrix():
    assert linalg.inverse(Interval([[1, 2], [2, 3.9]], [[1, 2], [2, 4.2]])) is None


# Planted faults.


def plant(monkeypatch, **replacements):
    """Replace rounding functions in every module that has imported them."""
    originals = {name: getattr(rounding, name) for name in replacements}
    for module_name, module in list(sys.modules.items()):
        for name, original in originals.items():
            if module_name.startswith("fracbench.") and getattr(module, name, None) is original:
                monkeypatch.setattr(module, name, replacements[name])


@pytest.fixture
def rounding_to_nearest(monkeypatch):
    @np.errstate(all="ignore")
    def nearest(*terms):
        # Overflow is kept right, so that only a rounding can give the fault away.
        return np.array(sum(terms), dtype=float)

    def lower(*terms):
        return np.asarray(np.minimum(nearest(*terms), HUGE))

    def upper(*terms):
        return np.asarray(np.maximum(nearest(*terms), -HUGE))

    plant(
        monkeypatch,
        up=upper,
        down=lower,
        add_up=upper,
        add_down=lower,
        accumulated_error=lambda _: 0,
    )


FIRST_FAILURE = {"phases": [Phase.generate], "report_multiple_bugs": False}


@pytest.mark.parametrize(
    "name", ["add", "subtract", "multiply", "divide", "power", "power 3", "sqrt", "exp", "log"]
)
@pytest.mark.usefixtures("rounding_to_nearest")
def test_rounding_to_nearest_is_caught(name):
    with pytest.raises(Escape):
        search(name, **FIRST_FAILURE)


@pytest.mark.parametrize("search_totals", [search_sums, search_products])
@pytest.mark.usefixtures("rounding_to_nearest")
def test_rounding_to_nearest_is_caught_in_sums_and_products(search_totals):
    with pytest.raises(Escape):
        search_totals(**FIRST_FAILURE)


@pytest.mark.parametrize("name", ["multiply", "exp", "sin"])
def test_a_needlessly_wide_result_is_caught(monkeypatch, name):
    up = rounding.up
    plant(monkeypatch, up=lambda x: up(x + 1e-13 * np.abs(np.clip(x, -1, 1))))
    with pytest.raises(TooWide):
        search(name, **FIRST_FAILURE)
