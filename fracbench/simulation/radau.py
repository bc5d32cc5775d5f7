"""Polynomials on the Radau points of the unit cell, and their integrals against kernels.

L_b is the Lagrange polynomial that is 1 at the b-th node. The last node is 1, which makes
collocation stiffly accurate.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.polynomial import legendre, polynomial

from fracbench.simulation.batch import Array

STAGES = 6
NODES: Array = (np.sort(legendre.legroots([0] * (STAGES - 1) + [-1, 1]).real) + 1) / 2
NODES[-1] = 1.0

_POWERS = np.arange(STAGES)
_MONOMIALS = np.linalg.inv(np.vander(NODES, increasing=True))  # L_b(s) = sum_m [m, b] s^m


def lagrange(points: Array, nodes: Array = NODES) -> Array:
    """Each Lagrange polynomial of `nodes` at `points`, on a new last axis."""
    same = np.eye(nodes.size, dtype=bool)
    factors = (points[..., None, None] - nodes) / (nodes[:, None] - nodes + same)
    return np.asarray(np.where(same, 1.0, factors).prod(axis=-1))


def power_integrals(orders: Array) -> Array:
    """(I^order L_b)(node a) by [state, a, b, sample], for `orders` by [state, sample].

    It follows from I^v s^m = s^(m + v) m! / Gamma(m + 1 + v).
    """
    gammas = np.vectorize(math.gamma, otypes=[float])(1 + orders)[..., None]
    growth = np.cumprod(_POWERS[1:] / (_POWERS[1:] + orders[..., None]), axis=-1)
    factors = np.concatenate([np.ones_like(gammas), growth], axis=-1) / gammas
    powers = NODES[:, None] ** (_POWERS + orders[..., None, None])
    return np.ascontiguousarray(np.moveaxis((powers * factors[..., None, :]) @ _MONOMIALS, 1, -1))


_GAUSS_LIMIT = 36.0
_abscissae, _weights = legendre.leggauss(24)
_GAUSS_LAGS = (1 - _abscissae) / 2
_GAUSS_TABLE = _weights[:, None] / 2 * lagrange(1 - _GAUSS_LAGS)
_END_TABLE = np.array(
    [(-1) ** m * polynomial.polyval(1.0, polynomial.polyder(_MONOMIALS, m)) for m in range(STAGES)]
)


def decay_integrals(rates: Array) -> Array:
    """The integral over [0, 1] of exp(-rate (1 - s)) L_b(s), with b on a new last axis.

    Gauss quadrature serves slow rates. For fast ones, integration by parts ends after a few
    terms, and those from s = 0 are below the rounding error.
    """
    integrals = np.empty((*rates.shape, STAGES))
    slow = rates < _GAUSS_LIMIT
    integrals[slow] = np.exp(-rates[slow][:, None] * _GAUSS_LAGS) @ _GAUSS_TABLE
    integrals[~slow] = (1 / rates[~slow][:, None]) ** (_POWERS + 1) @ _END_TABLE
    return integrals


def decay(exponents: Array) -> Array:
    """exp(-exponent), kept clear of subnormal numbers, which are slow."""
    return np.exp(-np.minimum(exponents, 200.0))
