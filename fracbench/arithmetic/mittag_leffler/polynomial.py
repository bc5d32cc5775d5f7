"""A polynomial with ball coefficients, evaluated on whole arrays with a proven rounding bound."""

from collections.abc import Sequence

import numpy as np
from flint import arb

from fracbench.arithmetic.interval import Interval
from fracbench.arithmetic.rounding import UNIT_ROUNDOFF, Array, down, up

SECOND_ORDER = 1 + 2.0**-20
"""Exceeds (1 + u)^n for n <= 2^32: pays for terms of order u^2 and for rounding a bound itself."""

_UNDERFLOW = 2.0**-1060
"""Exceeds all that underflow can lose in one step of the two Horner recurrences."""


def enclose_polynomial(coefficients: Sequence[arb], x: Array) -> Interval:
    """Enclose sum c_k y^k for all c_k in the balls, where x is y or y rounded to nearest.

    Term k meets 2k + 1 roundings in Horner's rule (Higham, Accuracy and Stability of Numerical
    Algorithms, section 5.1), k in the power of x, and one ulp, 2u, in its coefficient.
    """
    middles = np.array([float(c) for c in coefficients])
    radii = np.array([float(c.rad()) for c in coefficients])
    roundings = 3.0 * np.arange(1, len(coefficients) + 1)
    errors = roundings * UNIT_ROUNDOFF * np.abs(middles) + radii + _UNDERFLOW

    # Row 0 is the value at x, row 1 the error bound at |x|.
    arguments = np.stack([x, np.abs(x)])
    sums = np.zeros_like(arguments)
    for column in np.stack([middles, errors], axis=1)[::-1, :, None]:
        sums *= arguments
        sums += column
    return around(sums[0], sums[1] * SECOND_ORDER)


def around(value: Array, error: Array) -> Interval:
    """Enclose value ± error; the whole line where either is not finite."""
    finite = np.isfinite(value) & np.isfinite(error)
    return Interval.unchecked(
        np.where(finite, down(value - error), -np.inf), np.where(finite, up(value + error), np.inf)
    )
