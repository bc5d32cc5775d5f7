"""The kernel of the Caputo derivative as a sum of exponentials, with a proven error.

    tau^-nu / Gamma(1 - nu) = (sin(pi nu) / pi) int s^nu exp(-s tau) dlog s

The trapezoid rule at the rates s = 2^(k/2) turns this into modes with weights that alone depend
on the order. The rates below a cut-off merge into one mode of rate 0. Those above another merge
into a multiple of the ordinary derivative, which is all that is left at order 1.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from flint import arb

from fracbench.arithmetic import elementary
from fracbench.arithmetic.balls import precision, to_arb, to_interval
from fracbench.arithmetic.interval import Interval
from fracbench.arithmetic.rounding import Array
from fracbench.arithmetic.taylor import chebyshev
from fracbench.arithmetic.taylor.apriori import above, slack
from fracbench.arithmetic.taylor.basis import Index
from fracbench.model.case import Range

QUADRATURE_ERROR = 5e-11
"""The relative error of the rule for all tau and nu: 2 / (cos p (exp(4 pi p / log 2) - 1)) at
p = 1.516, by Poisson summation."""

SEPARATION = 2.0**11
"""The least product of the highest rate and a cell's width. exp(-2^11) is far below `FLOOR`."""

FINEST_CELL = 2.0**-100
"""As a share of the horizon. It keeps the powers of rate times width from overflowing."""

_HIGHEST_DEGREE = 24


def accuracy_for(degree: int) -> float:
    """How closely to approximate the kernel for polynomials of this degree in time."""
    return 10.0 ** -(degree + 4)


def widths(mesh: Array) -> Array:
    """The exact widths of a mesh from 0. No node may exceed twice the one before (Sterbenz)."""
    steps = np.diff(mesh)
    regular = (steps >= FINEST_CELL * mesh[-1]).all() and (steps > 0).all()
    if mesh[0] != 0 or not regular or (mesh[2:] > 2 * mesh[1:-1]).any():
        raise ValueError("a mesh starts at 0, increases, and at most doubles at each node")
    return steps


def cells_at(mesh: Array, times: Array | float) -> Index:
    """The cell of each time. A node counts with the cell that it starts."""
    return np.asarray(np.searchsorted(mesh, times, side="right") - 1)


@dataclass(frozen=True)
class Modes:
    """Rate 0, the rates 2^(k/2) for k from `first` to `last`, and the instantaneous part."""

    first: int
    last: int

    @staticmethod
    def covering(mesh: Array, order: float, accuracy: float) -> Modes:
        """Modes for this mesh, whose merged slow part errs by about `accuracy` at this order."""
        first = math.floor(2 * math.log2(accuracy ** (1 / (1 + order)) / mesh[-1]))
        return Modes(first, math.ceil(2 * math.log2(SEPARATION / np.diff(mesh).min())) + 1)

    @property
    def indices(self) -> Index:
        """k of each weight. The two merged parts have that of their neighbour."""
        return np.clip(np.arange(self.first - 1, self.last + 2), self.first, self.last)

    @property
    def rates(self) -> Array:
        """The rate of each mode, rounded once. The instantaneous part repeats the highest."""
        k = self.indices
        rates = np.ldexp(np.where(k % 2, math.sqrt(2), 1.0), k // 2)
        rates[0] = 0
        return rates

    def errors(self, mesh: Array) -> Array:
        """The relative error of each mode's share of the kernel, for all lags on this mesh."""
        rates = self.rates
        if rates[-1] * widths(mesh).min() < above(SEPARATION):
            raise ValueError("the modes are too slow for the mesh")
        errors = np.full(rates.size, QUADRATURE_ERROR)
        errors[0] += rates[1] * mesh[-1]  # 1 - exp(-s tau) <= s tau
        return above(errors)


@dataclass(frozen=True, eq=False)
class Weights:
    """For every order, weight q is within error[q] of sum_d coefficients[d, q] T_d(theta)."""

    coefficients: Array
    error: Array

    @property
    def size(self) -> Array:
        """A bound on each weight and on its polynomial."""
        return above(np.abs(self.coefficients).sum(axis=0) + self.error)


def weights(modes: Modes, order: Range, accuracy: float) -> Weights:
    """Interpolate every weight at Chebyshev nodes of the order."""
    k = modes.indices
    shift = np.zeros(k.size)
    shift[-1] = 1  # the instantaneous part carries s^(nu - 1), the others s^nu
    errors = _interpolation_errors(k, shift, order)
    typical = np.exp2((float(order.mid) - shift) * k / 2)
    enough = np.flatnonzero((errors <= accuracy * typical).all(axis=1)).tolist()
    count = 1 + min([*enough, _HIGHEST_DEGREE])
    with precision(128):
        step = arb.const_log2() / 2
        nodes = [to_arb(order.mid) + to_arb(order.radius) * x for x in chebyshev.node_balls(count)]
        slow = to_interval([_merged(nu, step) for nu in nodes])
        middle = to_interval([step * nu.sin_pi() / arb.pi() for nu in nodes])
        fast = to_interval([_merged(1 - nu, step) for nu in nodes])
        exponents = Interval.stack(
            [to_interval([step * (nu - lowered) for nu in nodes]) for lowered in (0, 1)], axis=1
        )
    kind = np.ones(k.size, dtype=np.int64)
    kind[0], kind[-1] = 0, 2
    factors = Interval.stack([slow, middle, fast], axis=1)[:, kind]
    values = factors * elementary.exp(exponents[:, kind // 2] * k.astype(np.float64))
    coefficients = chebyshev.interpolation(count) @ values.mid
    rounding = 2 * count * (values.rad + slack(count + 4) * values.mag).max(axis=0)

    tails = np.cumsum(np.abs(coefficients[::-1]), axis=0)[::-1]
    kept = max(1, int(np.count_nonzero((tails > accuracy * typical).any(axis=1))))
    trimmed = tails[kept] if kept < count else 0.0
    return Weights(coefficients[:kept], above(errors[count - 1] + rounding + trimmed))


def _merged(u: arb, step: arb) -> arb:
    """The geometric tail (step sin(pi u) / pi) / (exp(step u) - 1), which is 1 at u = 0."""
    v = step * u
    return u.sinc_pi() / v.hypgeom_1f1(1, 2)  # 1F1(1; 2; v) = (exp(v) - 1) / v


def _interpolation_errors(k: Index, shift: Array, order: Range) -> Array:
    """At [D, q], the error of degree D: 2 (radius / 2a)^(D+1) M, by Cauchy's estimate.

    M bounds the weight within a <= 1 of the real orders. There the factor beside the power of s
    is at most cosh(pi) * 1.8 < 21.
    """
    if order.is_point:
        return np.zeros((1, k.size))
    a = np.array([1.0, 0.5, 0.25, 0.125])[:, None, None]
    exponent = np.maximum((float(order.high) + a - shift) * k, (float(order.low) - a - shift) * k)
    largest = np.ldexp(21.0, np.ceil(exponent / 2).astype(np.int64) + 1)
    ratio = np.repeat(float(order.radius) / (2 * a), _HIGHEST_DEGREE + 1, axis=1)
    return above((2 * above(np.cumprod(ratio, axis=1, dtype=np.float64)) * largest).min(axis=0))


def scan(decay: Array, drive: Array, start: Array | float = 0.0) -> Array:
    """The values of z_(i+1) = decay_i z_i + drive_i, from z_0 = start to the last."""
    states = np.empty((len(drive) + 1, *drive.shape[1:]))
    states[0], states[1:] = start, drive
    for i in range(len(drive)):
        states[i + 1] += decay[i] * states[i]
    return states
