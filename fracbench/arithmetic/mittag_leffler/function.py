"""The public function: it checks and broadcasts its arguments."""

from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fracbench.arithmetic.conversion import exact_numbers
from fracbench.arithmetic.interval import Interval, IntervalLike, as_interval
from fracbench.arithmetic.mittag_leffler.ranges import enclose_range
from fracbench.arithmetic.rounding import Mask
from fracbench.errors import InputError


def mittag_leffler(z: IntervalLike, nu: IntervalLike, beta: IntervalLike = 1.0) -> Interval:
    """Enclose the Mittag-Leffler function E(z) = sum over k >= 0 of z^k / Gamma(nu k + beta).

    `z` is real, `nu` lies in (0, 1], and `beta` is a positive number. Arrays broadcast. `z` and
    `nu` may be intervals, and the result then holds the whole range of E over them. A list is an
    array of points: write `Interval(0.8, 0.81)` for an interval. A decimal string is exact.

    At points the relative width is at most 1e-12, unless the value underflows. A value beyond
    the largest float gives [largest float, inf].

    >>> bool(mittag_leffler(-2.0, 0.8).contains("0.189796692363705648432"))
    True
    """
    z, nu = _read("z", z), _read("nu", nu)
    _require((nu.lower > 0) & (nu.upper <= 1), "nu", nu, "Give an order in (0, 1].")
    betas = _read_beta(beta)
    try:
        shape = np.broadcast_shapes(z.shape, nu.shape, betas.shape)
    except ValueError:
        raise InputError(
            f"mittag_leffler: z, nu and beta have the shapes {z.shape}, {nu.shape} and "
            f"{betas.shape}. Give shapes that broadcast; for a range write Interval(low, high)."
        ) from None

    points = z.broadcast_to(shape).reshape(-1)
    lower, upper = np.empty(points.size), np.empty(points.size)
    if points.size:
        parameters = np.stack(np.broadcast_arrays(nu.lower, nu.upper, betas), axis=-1)
        rows = parameters.reshape(-1, 3)
        owners = np.broadcast_to(np.arange(len(rows)).reshape(parameters.shape[:-1]), shape)
        groups: dict[tuple[float, ...], int] = {}
        labels = np.array([groups.setdefault(tuple(row), len(groups)) for row in rows.tolist()])
        labels = labels[owners.reshape(-1)]
        with np.errstate(all="ignore"):
            for (nu_low, nu_high, second), label in groups.items():
                members = labels == label
                found = enclose_range(points[members], nu_low, nu_high, second)
                lower[members], upper[members] = found.lower, found.upper
    return Interval.unchecked(lower.reshape(shape), upper.reshape(shape))


def _read(name: str, value: IntervalLike) -> Interval:
    try:
        return as_interval(value)
    except InputError as error:
        raise InputError(f"mittag_leffler, argument {name}: {error}") from None


def _read_beta(value: IntervalLike) -> NDArray[Any]:
    """The exact values: floats, and fractions for those that are no floats."""
    beta = _read("beta", value)
    valid = (beta.lower > 0) & (beta.upper < np.inf)
    _require(valid, "beta", beta, "Give a positive number within the range of floats.")
    is_float = beta.lower == beta.upper
    if is_float.all():
        return beta.lower
    exact = np.where(is_float, beta.lower, exact_numbers(value))
    remedy = 'Give a number, or a decimal string such as "0.8"; beta cannot be an interval.'
    _require(np.asarray(exact.astype(bool)), "beta", beta, remedy)
    numbers = [x if isinstance(x, float) else Fraction(x) for x in exact.flat]
    return np.array(numbers, dtype=object).reshape(beta.shape)


def _require(valid: Mask, name: str, value: Interval, remedy: str) -> None:
    if not valid.all():
        first = np.argmin(valid)
        low, high = float(value.lower.flat[first]), float(value.upper.flat[first])
        shown = low if low == high else f"[{low}, {high}]"
        raise InputError(f"mittag_leffler: {name} is {shown}. {remedy}")
