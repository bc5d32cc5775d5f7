"""The fractional integral on a mesh, as matrices with proven errors, for a range of orders.

K(tau) = tau^(nu-1) / Gamma(nu) is its kernel. Row i belongs to the end of cell i, or to the whole
of that cell; column j belongs to cell j.
"""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from fracbench.arithmetic import elementary
from fracbench.arithmetic.interval import Interval
from fracbench.arithmetic.rounding import Array, down, up
from fracbench.arithmetic.taylor.apriori import above
from fracbench.enclosure.defect.checker.kernel import widths
from fracbench.model.case import Range


@dataclass(frozen=True, eq=False)
class Quadrature:
    """Bounds for every order of a range. P is the linear interpolation on cell i."""

    mean: Array
    moves: list[Array]
    error: Array
    """The integral of K over cell j is within this of mean + sum_k c_k moves[k], where the
    c_k in [-1, 1] depend on the order alone."""
    size: Array
    """|mean| + sum_k |moves[k]|."""
    variation: Array
    """At least the integral over cell j of |K - its average there|."""
    cell_bend: Array
    """At least the integral over cell j of |(1 - P) K|."""
    step_bend: Array
    """At least |1 - P| of the response to a unit step at the start of cell j."""


def quadrature(edges: Array, order: Range) -> Quadrature:
    """The matrices for one mesh and one range of orders."""
    h = widths(edges)
    count = h.size
    below = np.tri(count, dtype=np.bool_)
    lags = edges[1:, None] - edges[:-1]  # from the start of cell j to the end of cell i
    logs = elementary.log(Interval.unchecked(down(lags[below]), up(lags[below])))

    def integrals(nu: Fraction) -> Interval:
        ramps = elementary.exp(logs * Interval(nu)) / elementary.gamma(Interval(1 + nu))
        ends = np.zeros((2, count, count + 1))
        ends[0, :, :-1][below], ends[1, :, :-1][below] = ramps.lower, ramps.upper
        return Interval.unchecked(*ends[:, :, :-1]) - Interval.unchecked(*ends[:, :, 1:])

    low = integrals(order.low)
    if order.is_point:
        mean, moves, error, largest = low.mid, [], low.rad, low.mag
    else:
        # The parabola in theta through the two ends and the midpoint of the range.
        middle, high, nu = integrals(order.mid), integrals(order.high), float(order.low)
        slope, bow = (high - low) / 2.0, (high + low) / 4.0 - middle / 2.0
        centre = middle + bow
        # The integral of tau^(nu-1) is convex in nu, and 1/Gamma increases on (0, 1].
        ratio = elementary.gamma(Interval(order.low)) / elementary.gamma(Interval(order.high))
        largest = above(np.maximum(ratio.upper * low.mag, high.mag))
        # |d^3 K / d nu^3| <= K (u^3 + 3 u psi' + |psi''|), with u = |log tau| + |psi|.
        # Under the weight K, the first three moments of log(lag / tau) are below those of 2 / nu.
        u = np.zeros((count, count))
        u[below] = logs.mag + 3 / nu + 0.58
        third = largest * (u * (u * u + 3 / nu / nu + 4.95) + 2 / nu / nu / nu + 2.41)
        error = above(centre.rad + slope.rad + bow.rad + 0.065 * float(order.radius**3) * third)
        mean, moves = centre.mid, [slope.mid, bow.mid]
    size = np.abs([mean, *moves]).sum(axis=0)

    rough = float(1 - order.low)  # at order 1 the kernel is constant
    previous = np.vstack([np.zeros(count), largest[:-1]])
    own = np.diag(largest)[:, None]

    def per(sizes: Array, distances: Array) -> Array:
        return np.where(distances > 0, above(sizes / distances), np.inf)

    def least(*bounds: Array) -> Array:
        return np.where(below, above(np.fmin.reduce(np.broadcast_arrays(*bounds))), 0.0)

    variation = least(
        2 * rough * largest, rough * largest * per(h / 2, edges[1:, None] - edges[1:])
    )
    # |1 - P| <= h^2/8 times the second derivative, and K(d) = nu (the integral up to d) / d.
    ramps = float(order.high) * np.cumsum(previous[:, ::-1], axis=1)[:, ::-1]
    from_start = per(h[:, None], edges[:-1, None] - edges[:-1])
    from_end = per(h[:, None], edges[:-1, None] - edges[1:])
    step_bend = least(rough * own, rough * ramps * from_start * from_start / 8)
    cell_bend = least(
        np.roll(step_bend, -1, axis=1),
        previous,
        rough * (1 + rough) * previous * from_end * from_end / 8,
    )
    bottom = Interval(order.low)
    peak = bottom**bottom / (1.0 + bottom) ** (1.0 + bottom)  # the maximum of x (1 - x)^nu
    np.fill_diagonal(cell_bend, above(own[:, 0] * (rough + 2 * peak.upper)))
    return Quadrature(mean, moves, error, size, variation, cell_bend, step_bend)
