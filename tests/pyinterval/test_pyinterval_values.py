"""pyinterval values are accepted wherever the API takes an interval."""

import math
import operator

import pytest
from interval import interval

from fracbench import Case, InputError, Interval, enclose, mittag_leffler


def test_interval():
    assert Interval(interval[0.1, 2]) == Interval(0.1, 2)
    assert Interval(interval[3]) == Interval(3)
    assert Interval(interval[0, math.inf]) == Interval(0, math.inf)
    assert Interval([interval[0, 1], 2.5]) == Interval([0, 2.5], [1, 2.5])


def test_gaps_are_filled():
    assert Interval(interval([0, 1], [4, 5])) == Interval(0, 5)


def test_the_empty_value_is_refused():
    with pytest.raises(InputError, match="empty"):
        Interval(interval())
    with pytest.raises(InputError, match="empty"):
        mittag_leffler(interval(), 0.5)
    with pytest.raises(InputError, match="empty"):
        relaxation(lambda low, high: interval())


@pytest.mark.parametrize(
    "operation", [operator.add, operator.sub, operator.mul, operator.truediv, operator.pow]
)
def test_operators(operation):
    x = Interval(1, 2)
    assert operation(x, interval[3, 4]) == operation(x, Interval(3, 4))


@pytest.mark.parametrize("operation", [operator.add, operator.sub, operator.mul, operator.truediv])
def test_operators_with_pyinterval_on_the_left(operation):
    x = Interval(1, 2)
    assert operation(interval[3, 4], x) == operation(Interval(3, 4), x)


def test_set_operations():
    x = Interval(1, 4)
    assert interval[2, 3] in x
    assert interval[2, 5] not in x
    assert x.hull(interval[5, 6]) == Interval(1, 6)
    assert x.intersect(interval[3, 6]) == Interval(3, 4)


def test_mittag_leffler():
    expected = mittag_leffler(Interval(-2, -1), Interval(0.8, 0.81))
    assert mittag_leffler(interval[-2, -1], interval[0.8, 0.81], interval[1]) == expected
    assert mittag_leffler([interval[-2, -1]], interval[0.8, 0.81])[0] == expected


def relaxation(span):
    return Case.build(
        order=span(0.75, 0.8125),
        horizon=1,
        parameters={"k": span(1.0, 1.1)},
        disturbances={"w": span(-0.01, 0.01)},
        states={"z": {"initial": span(0.9, 1.0), "rhs": "(w - k)*z"}},
        requirements={"positive": {"holds": "z >= 0", "during": span(0.5, 1.0)}},
    )


def test_case():
    case = relaxation(lambda low, high: interval[low, high])
    assert case == relaxation(Interval)
    assert case.parameters["k"].interval() == Interval(1.0, 1.1)
    assert case.narrow({"k": interval[1, 1.0625]}).parameters["k"].interval() == Interval(1, 1.0625)


def test_a_tube_from_pyinterval_values():
    case = Case.build(
        order=interval[0.8], horizon=1, states={"z": {"initial": interval[0.9, 1], "rhs": "-z"}}
    )
    z = enclose(case, method="mittag-leffler").at([1.0])["z"]
    middle = mittag_leffler(-1, 0.8) * interval[0.901, 0.999]
    assert z.contains(middle).all()
    assert z.width < 1.1 * middle.width
