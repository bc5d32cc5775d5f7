"""The matrices of the fractional integral, against their definitions."""

import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest

from fracbench.enclosure.defect.checker.quadrature import quadrature

EDGES = np.array([0, 1, 2, 3, 6, 7, 7.125, 12, 13, 14, 15, 16, 17])
ORDERS = [("0.05",), ("0.5",), ("0.95",), ("1",), ("0.6", "0.62"), ("0.1", "0.3"), ("0.9", "1")]
BELOW = np.tri(EDGES.size - 1, dtype=bool)


def exact_integrals(edges, order):
    with mpmath.workdps(60):
        nu = mpmath.mpf(order.numerator) / order.denominator
        nodes = np.array([mpmath.mpf(t) for t in edges])
        twice = np.maximum(nodes[:, None] - nodes, 0) ** (1 + nu) / mpmath.gamma(2 + nu)
        return -np.diff(np.diff(twice, axis=0)) / np.diff(nodes)[:, None]


def definitions(edges, order, parts=64):
    """The variation and the spread from below, by cutting every cell into parts."""
    cells, widths = edges.size - 1, np.diff(edges)[:, None]
    nodes = np.interp(np.arange(cells * parts + 1) / parts, np.arange(cells + 1), edges)

    def integrals(times, order):
        lags = np.maximum(times[..., None] - nodes, 0)
        return -np.diff(lags**order) / math.gamma(1 + order)

    means = (np.diff(integrals(edges, 1 + order), axis=0) / widths).reshape(cells, cells, parts)
    times = edges[:-1] + np.linspace(0, 1, 17)[:, None] * widths.T
    at_times = integrals(times, order).reshape(-1, *means.shape)
    return {
        "variation": np.abs(means - means.mean(axis=2, keepdims=True)).sum(axis=2),
        "spread": np.abs(at_times - means).sum(axis=3).max(axis=0),
    }


@pytest.fixture(autouse=True)
def _quiet():
    with np.errstate(all="ignore"):
        yield


@pytest.mark.parametrize("scale", [2.0**-600, 2.0**-40, 2.0**-3, 2.0**20])
@pytest.mark.parametrize("ends", [*ORDERS, ("0.9", "0.901")])
def test_the_integrals_hold_for_every_order(span, ends, scale):
    order, edges = span(*ends), scale * np.array([0, 1, 2, 3, 3 + 2.0**-40, 6, 7])
    rule = quadrature(edges, order)
    for theta in [0] if order.is_point else [-1, Fraction(-4, 7), Fraction(4, 7), 1]:
        factors = [float(theta), float(2 * theta**2 - 1)]
        found = rule.mean + sum(c * move for c, move in zip(factors, rule.moves, strict=False))
        exact = exact_integrals(edges, order.mid + order.radius * theta)
        assert (abs(exact - found) <= rule.error).all()
        assert (np.abs(found) <= rule.size * (1 + 1e-14)).all()
    assert not np.triu(rule.size, 1).any()


@pytest.mark.parametrize(("ends", "share"), [(("0.3",), 1e-10), (("0.6", "0.62"), 2e-4)])
def test_the_integrals_are_sharp(span, ends, share):
    rule = quadrature(EDGES / 8, span(*ends))
    assert (rule.error <= share * rule.mean)[BELOW].all()


@pytest.mark.parametrize("ends", ORDERS)
def test_the_remainders_hold_for_every_order(span, ends):
    order = span(*ends)
    for edges in (EDGES / 1024, EDGES * 64):
        rule = quadrature(edges, order)
        for nu in {order.low, order.mid, order.high}:
            for name, true in definitions(edges, float(nu)).items():
                assert (true <= getattr(rule, name) + 1e-11 * edges[-1] ** float(nu)).all(), name


@pytest.mark.parametrize("order", ["0.3", "0.7"])
def test_the_remainders_are_close_on_an_even_mesh(span, order):
    edges = np.arange(13.0)
    rule = quadrature(edges, span(order))
    for name, true in definitions(edges, float(order)).items():
        assert (getattr(rule, name) <= 2.6 * true)[BELOW].all(), name
        assert (getattr(rule, name) <= 1.25 * true)[np.tril(BELOW, -2)].all(), name
