"""The factor E_nu(rate t^nu) by which a solution of D^nu z = rate z grows or decays."""

from functools import cached_property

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


class GrowthEstimate:
    """An interpolated E_nu: far quicker than the proven one, and used only to propose bounds."""

    def __init__(self, order: Interval) -> None:
        self._orders = sorted({float(order.lower), float(order.mid), float(order.upper)})

    def __call__(self, rates: Interval, scaled_time: Interval) -> Interval:
        arguments = rates * scaled_time[:, None]
        values = np.array([self._interpolate(arguments, *table) for table in self._tables])
        return Interval.unchecked(values.min(axis=(0, 1)), values.max(axis=(0, 1)))

    @cached_property
    @np.errstate(all="ignore")
    def _tables(self) -> list[tuple[Array, Array]]:
        """log(log(E(z))/z) against asinh(z), which is smooth, and nearly linear in both tails."""
        tables = []
        for order in self._orders:
            largest = np.arcsinh(600.0**order)  # E is near overflow here
            nodes = np.concatenate(
                [-np.geomspace(40, 1e-3, 200), np.linspace(1e-3, largest, 60, dtype=np.float64)]
            )
            z = np.sinh(nodes)
            logarithms = z if order == 1 else np.log(mittag_leffler(z, order).upper)
            tables.append((nodes, np.log(logarithms / z)))
        return tables

    @staticmethod
    @np.errstate(all="ignore")
    def _interpolate(arguments: Interval, nodes: Array, values: Array) -> Array:
        z = np.array([arguments.lower, arguments.upper])
        estimate: Array = np.exp(z * np.exp(np.interp(np.arcsinh(z), nodes, values, right=np.inf)))
        return estimate
