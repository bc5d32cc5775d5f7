"""The comparison principle in eigen-coordinates, where a rotation does not count as growth.

States that share an order may be mixed. A complex pair of eigenvalues gives a block of two
coordinates, which is measured by its Euclidean length.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fracbench.arithmetic import elementary
from fracbench.arithmetic.interval import Interval
from fracbench.arithmetic.linalg import inverse
from fracbench.arithmetic.rounding import Array, up
from fracbench.arithmetic.taylor.apriori import above
from fracbench.enclosure.defect.checker.pattern import Pattern


@dataclass(frozen=True, eq=False)
class Frame:
    """e = vectors @ u. Each of `blocks` lists one or two coordinates of u."""

    vectors: Array
    inverse: Interval
    blocks: list[list[int]]
    orders: list[str]
    """The key of the order of each block."""

    @staticmethod
    def fitted(jacobian: Array, orders: list[str]) -> Frame | None:
        """The real eigenvectors of each group of states. Any regular choice would be sound."""
        vectors, blocks = np.zeros(jacobian.shape), []
        for key in dict.fromkeys(orders):
            group = [k for k, order in enumerate(orders) if order == key]
            try:
                values, columns = np.linalg.eig(jacobian[np.ix_(group, group)])
            except np.linalg.LinAlgError:
                return None
            free = iter(group)
            for value, column in zip(values, columns.T, strict=True):
                parts = [column.real, column.imag][: 2 if value.imag > 0 else int(value.imag == 0)]
                if parts:
                    blocks.append([next(free) for _ in parts])
                    vectors[np.ix_(group, blocks[-1])] = np.transpose(parts)
        proven = inverse(vectors) if np.isfinite(vectors).all() else None
        if proven is None:
            return None
        return Frame(vectors, proven, blocks, [orders[block[0]] for block in blocks])

    @property
    def _members(self) -> Array:
        """1 at [coordinate, block] where the block has the coordinate."""
        coordinates = range(len(self.vectors))
        return np.array([np.isin(coordinates, block) for block in self.blocks], np.float64).T

    def _lengths(self, sizes: Array) -> Array:
        """The Euclidean length of each block of the last axis."""
        return above(np.sqrt(np.square(sizes) @ self._members + 2.0**-1000))

    def matrix(self, pattern: Pattern) -> Array:
        """The comparison matrix. Its entries are norms, so those of the directions add up."""
        matrix = self._norms(self.inverse @ pattern.rest @ self.vectors)
        used = pattern.directions[pattern.directions.any(axis=(1, 2, 3))]
        if not used.size:
            return matrix
        turned = self.inverse @ used.reshape(-1, *self.vectors.shape) @ self.vectors
        either_way = np.maximum(self._norms(turned), self._norms(-turned))
        return up(matrix + above(either_way.reshape(len(used), *matrix.shape).sum(axis=0)))

    def _norms(self, turned: Interval) -> Array:
        """Logarithmic norms on the diagonal, and Frobenius norms of the blocks off it."""
        matrix = self._lengths(self._lengths(turned.mag).transpose(0, 2, 1)).transpose(0, 2, 1)
        for k, block in enumerate(self.blocks):
            i, j = block[0], block[-1]
            largest = turned[:, i, i]
            if i != j:  # the larger eigenvalue of the symmetric part
                a, b, d = turned[:, i, i], turned[:, i, j] + turned[:, j, i], turned[:, j, j]
                spread = elementary.sqrt(elementary.square(a - d) + elementary.square(b))
                largest = (a + d + spread) / 2.0
            matrix[:, k, k] = largest.upper
        return matrix

    def forcing(self, forcing: Array) -> Array:
        """A bound on each block of a forcing that is bounded state by state."""
        return self._lengths(above(forcing @ self.inverse.mag.T))

    def radius(self, lengths: Array) -> Array:
        """A bound on each state, from bounds on the blocks (Cauchy-Schwarz)."""
        return above(lengths @ self._lengths(np.abs(self.vectors)).T)
