"""The factor E_nu(rate t^nu) by which a solution of D^nu z = rate z grows or decays."""

from functools import lru_cache

import numpy as np

from fracbench.arithmetic.elementary import maximum
from fracbench.arithmetic.interval import Interval
from fracbench.arithmetic.mittag_leffler import mittag_leffler
from fracbench.arithmetic.rounding import Array


def growth(rates: Interval, scaled_time: Interval, order: Interval) -> Interval:
    """Bound z(t)/z(0) when D^nu z / z has stayed within `rates`; `scaled_time` is t^nu.

    This is the comparison principle. E_nu is positive and increasing on the whole real line.
    """
    return maximum(mittag_leffler(rates * scaled_time[:, None], order), 0.0)


def estimate_growth(rates: Interval, scaled_time: Interval, order: Interval) -> Interval:
    """An interpolated `growth`: far quicker, and used only to propose bounds."""
    arguments = rates * scaled_time[:, None]
    z = np.array([arguments.lower, arguments.upper])
    orders = {float(order.lower), float(order.mid), float(order.upper)}
    with np.errstate(all="ignore"):
        exponents = [np.interp(np.arcsinh(z), *_table(nu), right=np.inf) for nu in orders]
        values = np.exp(z * np.exp(exponents))
    return Interval.unchecked(values.min(axis=(0, 1)), values.max(axis=(0, 1)))


@lru_cache(maxsize=64)
@np.errstate(all="ignore")
def _table(order: float) -> tuple[Array, Array]:
    """log(log(E(z))/z) against asinh(z), which is smooth, and nearly linear in both tails."""
    largest = np.arcsinh(600.0**order)  # E is near overflow here
    nodes = np.concatenate(
        [-np.geomspace(40, 1e-3, 200), np.linspace(1e-3, largest, 60, dtype=np.float64)]
    )
    z = np.sinh(nodes)
    logarithms = z if order == 1 else np.log(mittag_leffler(z, order).upper)
    return nodes, np.log(logarithms / z)
