"""Interval matrix products and a proven inverse."""

import numpy as np

from fracbench.arithmetic.interval import Interval, IntervalLike, as_interval
from fracbench.arithmetic.rounding import TINY, Array, accumulated_error, add_down, add_up, up
from fracbench.errors import InputError

# Up to this inner dimension the terms are formed one by one, which overestimates nothing.
_SHORT = 8


def matmul(a: IntervalLike, b: IntervalLike) -> Interval:
    """a @ b with NumPy's rules for vectors and stacks of matrices."""
    a, b = as_interval(a), as_interval(b)
    if not a.ndim or not b.ndim or a.shape[-1] != b.shape[-min(b.ndim, 2)]:
        raise InputError(
            f"Matrix product: the shapes {a.shape} and {b.shape} do not match. "
            "The left operand needs as many columns as the right one has rows."
        )
    if b.ndim == 1:
        return matmul(a, b[:, None])[..., 0]
    if a.ndim == 1:
        return matmul(a[None, :], b)[..., 0, :]
    inner = a.shape[-1]
    if not 0 < inner <= _SHORT:
        product = _ball_product(a, b)
        if np.isfinite(product.lower).all() and np.isfinite(product.upper).all():
            return product
    product = a[..., :, :1] * b[..., :1, :]
    for k in range(1, inner):
        product = product + a[..., :, k : k + 1] * b[..., k : k + 1, :]
    return product


@np.errstate(all="ignore")
def _ball_product(a: Interval, b: Interval) -> Interval:
    """The product in midpoint-radius form, through BLAS (Rump, BIT 39, 1999).

    With n terms, in any order and with or without fused operations, a computed product A B is
    off by at most g |A| |B| + n TINY, where g = n u/(1 - n u). So the radius is at most
    |mid a| (rad b + g |mid b|) + rad a (|mid b| + rad b) + n TINY. If both factors are wide,
    that is up to 1.5 times the exact radius. After an overflow the ends are not finite.
    """
    inner = a.shape[-1]
    a_mid, a_rad = _ball(a)
    b_mid, b_rad = _ball(b)
    error = accumulated_error(inner + 2)
    b_size = np.abs(b_mid)
    radius = np.abs(a_mid) @ _up_unless_zero(b_rad + up(error * b_size), b_size + b_rad)
    if a_rad.any():
        radius += a_rad @ add_up(b_size, b_rad)
    underflowed = radius == 0
    radius = up(up(radius * (1 + 2 * error)) + 4 * inner * TINY)
    if underflowed.any():
        terms = (a.mag > 0).astype(np.float64) @ (b.mag > 0).astype(np.float64)
        radius[terms == 0] = 0.0
    centre = a_mid @ b_mid
    lower, upper = add_down(centre, -radius), add_up(centre, radius)
    if (a.lower >= 0).all() and (b.lower >= 0).all():
        lower = np.maximum(lower, 0.0)
    return Interval.unchecked(lower, upper)


def _ball(x: Interval) -> tuple[Array, Array]:
    if np.array_equal(x.lower, x.upper):
        return x.lower, np.zeros(x.shape)
    return x.mid, x.rad


def _up_unless_zero(value: Array, size: Array) -> Array:
    """Round up where `size` is not zero; subnormals in place of zeros would slow BLAS down."""
    return np.where(size == 0, 0.0, up(value))


@np.errstate(all="ignore")
def inverse(matrix: IntervalLike) -> Interval | None:
    """An enclosure of the inverse of every member of a square matrix, or None without a proof.

    Take an approximate inverse R and E = I - R A. If the row sums of |E| are at most e < 1, then
    A is regular and its inverse X obeys X = R + E X. So each entry in column j of X is at most
    max_i |R_ij| / (1 - e) in size, and putting that bound into the equation narrows it.
    """
    a = as_interval(matrix)
    if a.ndim != 2 or a.shape[0] != a.shape[1] or not a.size:
        raise InputError(f"Matrix inverse: the shape is {a.shape}. Give a square matrix.")
    try:
        guess = np.linalg.inv(a.mid)
    except np.linalg.LinAlgError:
        return None
    if not np.isfinite(guess).all():
        return None
    residual = np.eye(len(a)) - matmul(guess, a)
    norm = float(abs(residual).sum(axis=1).upper.max())
    if not norm < 1:
        return None
    size = (np.abs(guess).max(axis=0) / (1 - as_interval(norm))).upper
    result = Interval.unchecked(-size, size).broadcast_to(a.shape)
    for _ in range(2):
        result = (guess + residual @ result).intersect(result)
    return result
