"""The memory of a fractional integral, held in modes that decay exponentially."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from fracbench.simulation import radau
from fracbench.simulation.batch import Array, Rows


class Memory(Protocol):
    """A convolution x - x(0) = kernel * f, taken one cell at a time.

    The past is held in `modes` by [state, mode, sample]. In a cell, f is the polynomial through
    its values at the Radau nodes.
    """

    @property
    def size(self) -> int:
        """The number of modes."""
        ...

    def take(self, rows: Rows) -> Self:
        """The same for some of the samples."""
        ...

    def past(self, modes: Array, length: float) -> Array:
        """What earlier cells add to x, by [state, node, sample]."""
        ...

    def present(self, length: float) -> Array:
        """What f at node b adds to x at node a, by [state, a, b, sample]."""
        ...

    def advance(self, modes: Array, rates: Array, length: float) -> Array:
        """The modes after a cell on which f has the values `rates`, by [state, node, sample]."""
        ...


@dataclass(frozen=True, eq=False)
class PowerLaw:
    """The exact kernel, t^(v-1) / Gamma(v) = (sin(pi v) / pi) integral of r^-v exp(-r t) dr.

    The trapezoidal rule in log r converges like exp(-pi^2 / spacing). Its decay rates are the same
    for all orders, so samples of different orders share every matrix product. Within the cell
    the kernel is integrated in closed form.
    """

    orders: Array
    decay_rates: Array
    weights: Array
    unit_cell: Array

    @classmethod
    def fit(cls, orders: Array, shortest: float, longest: float, accuracy: float) -> PowerLaw:
        """The kernel to a relative `accuracy`, for cells from `shortest` on, up to `longest`."""
        digits = -np.log(accuracy)
        spacing = np.pi**2 / (digits + 2)
        fastest = (digits + 2) / (radau.NODES[0] * shortest)
        logs = np.arange(-digits - np.log(longest), np.log(fastest) + spacing, spacing)
        rest = 1 - orders[:, None]
        weights = spacing * rest * np.sinc(rest) * np.exp(rest * logs[:, None])
        # Slower modes have not begun to decay: one of rate 0 takes the sum of their weights.
        # At order 1 it is the only one.
        exponent = np.maximum(rest * spacing, 1e-300)
        still = np.sinc(rest) * np.exp(rest * logs[0]) * exponent / np.expm1(exponent)
        return cls(
            orders,
            np.concatenate([[0.0], np.exp(logs)]),
            np.concatenate([still, weights], axis=1),
            radau.power_integrals(orders),
        )

    @property
    def size(self) -> int:
        return self.decay_rates.size

    def take(self, rows: Rows) -> PowerLaw:
        return PowerLaw(
            self.orders[:, rows],
            self.decay_rates,
            self.weights[..., rows],
            self.unit_cell[..., rows],
        )

    def past(self, modes: Array, length: float) -> Array:
        decays = radau.decay((length * radau.NODES)[:, None] * self.decay_rates)
        return decays @ (self.weights * modes)

    def present(self, length: float) -> Array:
        return np.asarray(self.unit_cell * (length**self.orders)[:, None, None])

    def advance(self, modes: Array, rates: Array, length: float) -> Array:
        exponents = length * self.decay_rates
        advanced = radau.decay_integrals(exponents) @ (length * rates)
        advanced += radau.decay(exponents)[:, None] * modes
        return advanced
