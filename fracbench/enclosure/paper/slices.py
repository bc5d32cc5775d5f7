"""Slices that keep their memory, and contract the reference tube.

For any constant r, the factor u = z_i/z_i(0) obeys D^nu u = r u + g with g = (rate - r) u. So

    u(t) = 1 + the integral over [0, t] of K(t - s) (r + g(s)) ds,

where K(t) = t^(nu-1) E_{nu,nu}(r t^nu) is positive and has the integral
W(t) = (E_nu(r t^nu) - 1)/r. If r + g <= G_j on the slice that starts at t_j, summing by parts gives

    u(t) <= 1 + the sum over t_j <= t of (G_j - G_{j-1}) W(t - t_j),    with G_{-1} = 0.

Lower bounds are alike. Nothing is dropped: every earlier slice takes part in the sum.
"""

import math
from dataclasses import dataclass

import numpy as np

from fracbench.arithmetic.elementary import gamma, maximum
from fracbench.arithmetic.interval import Interval
from fracbench.arithmetic.rounding import TINY, Array, accumulated_error, add_up, up
from fracbench.enclosure.paper.coordinates import Frame
from fracbench.enclosure.paper.growth import growth
from fracbench.enclosure.paper.iteration import Reference

_CELLS = 256  # slices are cut into at least this many cells in all, on which the sum is bounded
_STEP_BITS = 38
_MAX_SWEEPS = 80
_MAX_PRODUCTS = 4e9  # multiplications in all the convolutions of one contraction
_STALLED = 0.99
_WEAK_RATE = 0.01  # below this |r| t^nu, the formula for W cancels and r = 0 does as well


@dataclass(frozen=True, eq=False)
class Slices:
    """Bounds on the factors over each cell between `edges`, and on the rates up to its end."""

    edges: Array
    factors: Interval
    rates: Interval


def exact_step(step: float) -> float:
    """The step, rounded up to so few bits that its multiples by whole numbers to 2^15 are exact."""
    mantissa, exponent = math.frexp(step)
    return math.ldexp(math.ceil(mantissa * 2**_STEP_BITS), exponent - _STEP_BITS)


def slice_ends(reached: float, step: float) -> Array:
    """0 and the multiples of an exact step, with the last one cut back to `reached`."""
    multiples = np.arange(math.ceil(reached / step) + 1) * step
    return np.append(multiples[multiples < reached], reached)


def contract(frame: Frame, reference: Reference, step: float, order: Interval) -> Slices | None:
    """Narrow the reference tube on slices of an exact step. One slice has nothing to add.

    All slices are contracted at once, over and over. Each sweep starts from bounds that hold and
    gives bounds that hold, so stopping at any sweep is sound.
    """
    ends = slice_ends(reference.reached, step)
    count, states = len(ends) - 1, len(frame.initial)
    if count < 2 or step < 2.0**-900:  # cells must not underflow
        return None
    parts = 1 << max(math.ceil(math.log2(_CELLS / count)), 0)
    edges = np.arange(count * parts + 1, dtype=np.float64) * (step / parts)
    time = Interval(ends[:-1], ends[1:])
    rates = reference.rates_until(ends[1:])
    factors = growth(rates, time**order, order)
    kernel_rate, kernel = _kernel_integral(rates.lower[0], edges, order)

    sweeps = min(_MAX_SWEEPS, 2 + int(_MAX_PRODUCTS / (4 * states * len(edges) ** 2)))
    for _ in range(sweeps):
        rates = rates.intersect(frame.scaled_rates(factors, time))
        forcing = kernel_rate + (rates - kernel_rate) * factors
        lower, upper = (_convolve_up(end, kernel, parts) for end in (-forcing.lower, forcing.upper))
        cells = 1.0 + Interval.unchecked(-lower, upper)
        previous, factors = factors, factors.intersect(_hull_of_parts(cells, parts))
        if (factors.width >= _STALLED * previous.width).all():
            break
    so_far = Interval(np.minimum.accumulate(rates.lower), np.maximum.accumulate(rates.upper))
    return Slices(edges, cells, so_far[np.arange(count * parts) // parts])


def _kernel_integral(rate: Array, times: Array, order: Interval) -> tuple[Array, Interval]:
    """The rate r to be used for each state, and W at the times."""
    scaled_time = Interval(times) ** order
    weak = (abs(Interval(rate)) * scaled_time[-1]).upper < _WEAK_RATE
    integral = (scaled_time / gamma(1.0 + order))[:, None].broadcast_to((len(times), len(rate)))
    if not weak.all():
        divisor = Interval(np.where(weak, -1.0, rate))
        strong = (growth(divisor, scaled_time, order) - 1.0) / divisor
        integral = Interval.where(weak, integral, strong)
    return np.where(weak, 0.0, rate), maximum(integral, 0.0)


@np.errstate(all="ignore")
def _convolve_up(levels: Array, kernel: Interval, parts: int) -> Array:
    """An upper bound over each cell of the sum of (G_j - G_{j-1}) W(t - t_j).

    W increases, so a rise takes its value at the far end of the cell and a fall at the near end.
    Both convolutions are plain sums of non-negative products, with the a priori rounding bound.
    """
    cells, states = len(levels) * parts, levels.shape[1]
    jumps = np.zeros((cells, states))
    jumps[::parts] = add_up(levels, -np.vstack([np.zeros(states), levels[:-1]]))
    rises, falls = np.empty((2, cells, states))
    for i in range(states):
        rises[:, i] = np.convolve(np.maximum(jumps[:, i], 0), kernel.upper[1:, i])[:cells]
        falls[:, i] = np.convolve(np.maximum(-jumps[:, i], 0), kernel.lower[:-1, i])[:cells]
    error = up(up((rises + falls) * accumulated_error(cells + 1)) + 4 * cells * TINY)
    bound = add_up(add_up(rises, -falls), error)
    return np.where(np.isfinite(bound), bound, np.inf)


def _hull_of_parts(cells: Interval, parts: int) -> Interval:
    grouped = cells.reshape(-1, parts, cells.shape[1])
    return Interval.unchecked(grouped.lower.min(axis=1), grouped.upper.max(axis=1))
