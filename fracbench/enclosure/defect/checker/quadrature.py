"""The fractional integral on a mesh, as matrices with proven errors, for a range of orders.

K(tau) = tau^(nu-1) / Gamma(nu) is its kernel, and k_i(s) the mean of K(t - s) over t in cell i.
Row i of each matrix belongs to the cell of t, and column j to the cell of s.
"""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from fracbench.arithmetic import elementary
from fracbench.arithmetic.interval import Interval
from fracbench.arithmetic.rounding import Array, down, up
from fracbench.arithmetic.taylor.apriori import above, slack
from fracbench.enclosure.defect.checker.kernel import widths
from fracbench.model.case import Range


@dataclass(frozen=True, eq=False)
class Quadrature:
    """Bounds that hold for every order of a range."""

    mean: Array
    moves: list[Array]
    error: Array
    """The integral of k_i over cell j is within this of mean + sum_k c_k moves[k], where the
    c_k in [-1, 1] depend on the order alone."""
    size: Array
    """|mean| + sum_k |moves[k]|."""
    variation: Array
    """At least the integral over cell j of |k_i - its average there|."""
    spread: Array
    """At least the integral over cell j of |K(t - s) - k_i(s)|, for every t in cell i."""


class _Ramps:
    """The response lag^nu / Gamma(1 + nu) to a unit step at node j, in midpoint-radius form."""

    def __init__(self, lags: Array, logs: Interval, steps: Array, order: Fraction) -> None:
        values = elementary.exp(logs * Interval(order)) / elementary.gamma(Interval(1 + order))
        later = lags > 0
        self.at_nodes, self.node_error = np.zeros(lags.shape), np.zeros(lags.shape)
        self.at_nodes[later] = values.lower
        self.node_error[later] = above(values.width + slack(8) * values.upper)
        """It has room for the rounding of the sums and products below."""

        # The mean over cell i, from the antiderivative; or, where that cancels, from the two ends.
        scale = 1 / (float(1 + order) * steps[:, None])
        exact = np.diff(lags * self.at_nodes, axis=0) * scale
        exact_error = above(_pairs(above(lags * self.node_error), axis=0) * scale)
        rough_error = above(np.abs(np.diff(self.at_nodes, axis=0)) + _pairs(self.node_error, 0))
        means = np.where(exact_error < rough_error, exact, self.at_nodes[1:])
        self.weights = -np.diff(means, axis=1)
        errors = np.minimum(exact_error, rough_error) + slack(2) * np.abs(means)
        self.weight_error = above(_pairs(errors, axis=1))


def _pairs(values: Array, axis: int) -> Array:
    """The sums of neighbours, which bound the error of a difference."""
    return np.asarray(values[1:] + values[:-1] if axis == 0 else values[:, 1:] + values[:, :-1])


def quadrature(edges: Array, order: Range) -> Quadrature:
    """The matrices for one mesh and one range of orders."""
    steps = widths(edges)
    lags = np.maximum(edges[:, None] - edges, 0.0)
    logs = elementary.log(Interval.unchecked(down(lags[lags > 0]), up(lags[lags > 0])))
    low = _Ramps(lags, logs, steps, order.low)
    mean, moves, error = low.weights, [], low.weight_error
    largest, growth = np.abs(mean) + error, above(1.0)
    if not order.is_point:
        middle, high = (_Ramps(lags, logs, steps, nu) for nu in (order.mid, order.high))
        # The parabola in theta through the two ends and the midpoint of the range.
        bow = (high.weights + low.weights) / 4 - middle.weights / 2
        mean, moves = middle.weights + bow, [(high.weights - low.weights) / 2, bow]
        # The integral of tau^(nu-1) is convex in nu, and 1/Gamma increases on (0, 1].
        ratio = elementary.gamma(Interval(order.low)) / elementary.gamma(Interval(order.high))
        largest = above(np.maximum(ratio.upper * largest, np.abs(high.weights) + high.weight_error))
        # |d^3 K / d nu^3| <= K (u^3 + 3 u psi' + |psi''|), with u = |log tau| + |psi|.
        # Under the kernel's weight, log(lag / tau) counts as at most 2 / nu + 2.
        u, nu = np.zeros(lags.shape), float(order.low)
        u[lags > 0] = logs.mag
        u = np.maximum(u[1:, :-1], u[:-1, :-1]) + 3 / nu + 2.58
        third = u * (u * u + 3 / nu / nu + 4.95) + 2 / nu / nu / nu + 2.41
        error = 2 * (error + middle.weight_error + high.weight_error)
        error += largest * (0.065 * float(order.radius**3) * third + slack(8))
        # -K' is at most this times that of the lowest order, on the whole mesh.
        growth = (ratio * Interval(max(1.0, edges[-1])) ** Interval(2 * order.radius)).upper

    # k_i is monotone on each cell, and convex or concave: that gives the factor 8/27 < 0.3.
    peaks = np.diff(low.at_nodes, axis=0)
    rises = np.abs(np.diff(peaks, axis=1)) + _pairs(_pairs(low.node_error, axis=0), axis=1)
    variation = 0.3 * growth * rises * (steps / steps[:, None])
    gaps = lags[:-1, 1:]
    share = np.where(gaps > 0, np.minimum(2, steps / (2 * gaps)), 2)
    variation = np.fmin(variation, float(1 - order.low) * share * largest)
    # K is convex and falls, so it is furthest from k_i at the start of cell i.
    at_start = -np.diff(low.at_nodes[:-1], axis=1)
    spread = np.abs(at_start - low.weights) + _pairs(low.node_error[:-1], 1) + low.weight_error
    spread *= growth

    own = float(1 + order.high) * np.diag(largest)  # at least h^nu / Gamma(1 + nu)
    np.fill_diagonal(variation, 0.3 * own)
    np.fill_diagonal(spread, _own_spread(order) * own)
    error, variation, spread = (np.tril(above(x)) for x in (error, variation, spread))
    return Quadrature(mean, moves, error, np.abs([mean, *moves]).sum(axis=0), variation, spread)


def _own_spread(order: Range) -> float:
    """The spread of a unit cell on itself, times Gamma(1 + nu), from K >= nu k before t = x."""
    grid = np.arange(65) / 64
    x, nu = Interval.unchecked(grid[:-1], grid[1:]), order.interval()
    shared = nu * (1.0 - (1.0 - x) ** (1.0 + nu))
    return float((x**nu + (1.0 - 2.0 * shared) / (1.0 + nu)).upper.max())
