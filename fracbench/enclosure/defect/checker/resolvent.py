"""A bound on the error through an approximate inverse of the discretised equation.

It keeps the signs of the Jacobian, so oscillation and mixed orders cost nothing, and it bounds the
effect of a disturbance closely. It needs cells that resolve the dynamics, and dense matrices.

With A_j a fixed matrix near the Jacobian on cell j, D^nu e = A_j (P e) + u, where P is linear
interpolation. The values of e at the nodes then solve a linear system that u drives.
"""

from __future__ import annotations

import numpy as np

from fracbench.arithmetic.rounding import Array, down
from fracbench.arithmetic.taylor.apriori import FLOOR, above
from fracbench.enclosure.defect.checker.inclusion import Inclusion, leading
from fracbench.enclosure.defect.checker.quadrature import Quadrature
from fracbench.enclosure.defect.checker.response import Block, Response

_MOST_SWEEPS = 60
_INFLATION = 1 + 2.0**-10
_CEILING = 1e100

# The sizes that are bounded on each cell, by their place in an array.
_REST, _WHOLE, _WOBBLE, _END, _CHANGE, _RADIUS = range(6)
"""u less its parts along the signals and the pattern's directions; the mean of D^nu e; the distance
of D^nu e from A times the mean of P e; e at the cell's end; its change over the cell; e in it."""


def _before(values: Array) -> Array:
    return np.concatenate([np.zeros_like(values[:1]), values[:-1]])


def _each(matrices: Array, vectors: Array) -> Array:
    return np.asarray((matrices @ vectors[:, :, None])[:, :, 0])


class Resolvent:
    """The inverse for the midpoints of one inclusion. It serves any inclusion on the same cells."""

    def __init__(self, inclusion: Inclusion, rules: list[Quadrature]) -> None:
        self.rules, self.directions = rules, inclusion.pattern.directions
        self.nominal, self.inputs = inclusion.pattern.rest.mid, inclusion.inputs.mid
        self.response = Response(rules, self.nominal, self.directions, self.inputs)

    def bound(self, inclusion: Inclusion) -> tuple[Array, Array]:
        """At [cell, state], a radius; and an error that some signal reaches, in either direction.

        The true sizes X* obey X* <= F(X*) for a monotone F with F(c X) <= c F(X) for c >= 1.
        So F(X) < X proves X* <= X. F looks only backwards, so X is found block by block.
        """
        sweep = _Sweep(self, inclusion)
        cells, states = sweep.forcing.shape
        usable = min(inclusion.cells, cells)
        radius, reach = np.full((cells, states), np.inf), np.full((cells, states), -np.inf)
        sizes = np.zeros((6, cells, states))
        for block in self.response.blocks():
            rows, first = block.rows, block.rows.start
            sizes[:, rows] = sizes[:, first - 1, None] / 4
            for _ in range(_MOST_SWEEPS):
                image, reached = sweep(sizes, block)
                proven = leading((image < sizes[:, rows])[:, : usable - first].all(axis=(0, 2)))
                if (
                    first + proven == min(rows.stop, usable)
                    or not (image[:, proven] < _CEILING).all()
                ):
                    break
                # Finite iterates keep a late cell from turning the zeros above the diagonal to NaN.
                sizes[:, rows] = np.fmin(image * _INFLATION, _CEILING)
            radius[first : first + proven] = image[_RADIUS, :proven]
            reach[first : first + proven] = reached[:proven]
            if first + proven < rows.stop or rows.stop >= usable:
                break
        return radius, reach


class _Sweep:
    """The map F for one inclusion."""

    def __init__(self, resolvent: Resolvent, inclusion: Inclusion) -> None:
        self.rules, nominal, inputs = resolvent.rules, resolvent.nominal, resolvent.inputs
        self.nominal, self.turn = np.abs(nominal), np.abs(nominal - _before(nominal))
        self.swing = np.abs(resolvent.directions).sum(axis=0)
        self.signals = np.tile(inclusion.signals, (len(nominal), 1))
        self.direct = np.abs(inputs) @ inclusion.signals
        # Past the end of the inclusion these stay zero, and nothing is claimed.
        self.drift: Array = np.zeros(nominal.shape)
        self.forcing: Array = np.zeros(self.direct.shape)
        known = slice(min(inclusion.cells, len(nominal)))
        pattern = inclusion.pattern[known]
        self.drift[known] = (pattern.rest - nominal[known]).mag
        self.drift[known] += np.abs(pattern.directions - resolvent.directions[:, known]).sum(axis=0)
        stray = (inclusion.inputs[known] - inputs[known]).mag @ inclusion.signals
        # No real signal gets as far as the floor in its rounded bound, and the reach must not.
        stray += FLOOR * np.abs(inputs[known]).sum(axis=2)
        self.forcing[known] = inclusion.defect[known] + stray
        # Entries for earlier blocks stay as their last sweep left them.
        self.missed, self.rounded, self.noise = (np.zeros_like(self.forcing) for _ in range(3))

    def _through(self, matrix: str, sizes: Array, rows: slice) -> Array:
        """One of the quadrature's matrices applied to each state's sizes."""
        parts = (getattr(rule, matrix)[rows, : rows.stop] for rule in self.rules)
        return np.stack([part @ sizes[:, k] for k, part in enumerate(parts)], axis=1)

    def __call__(self, sizes: Array, block: Block) -> tuple[Array, Array]:
        """F(sizes) on these cells, and the reach there if `sizes` holds."""
        rows, past = block.rows, slice(block.rows.stop)
        rest, whole, wobble, ends, change, radius = sizes[:, past].copy()
        nominal, swing, direct = self.nominal[past], self.swing[past], self.direct[past]

        # What the quadrature misses at the nodes, and what the rounding of the inverse acts on.
        self.missed[rows] = self._through("error", whole, rows)
        self.missed[rows] += self._through("variation", wobble, rows)
        acted_on = whole + rest + direct + _each(swing, radius)
        acted_on += _each(nominal, ends + _before(ends))
        self.rounded[rows] = ends[rows] + self._through("size", acted_on, rows)
        largest = np.maximum.accumulate(ends.max(axis=1))[rows, None]
        self.noise[rows] = block.rounding * block.of_nodes(self.rounded[past])[0]
        self.noise[rows] += block.residual * largest

        driven = block.of_signals(self.signals[past])
        others = block.of_forcing(rest) + block.of_nodes(self.missed[past])
        others = others + block.of_error(radius) + block.of_order(whole)
        unexplained = others[0] + self.noise[rows]
        ends[rows] = driven[0] + unexplained
        change[rows] = driven[1] + others[1] + (self.noise + _before(self.noise))[rows]

        means = (ends + _before(ends)) / 2
        steps = _each(nominal, change + _before(change)) / 2
        steps = np.fmin(steps + _each(self.turn[past], _before(means)), _CEILING**2)
        bend = self._through("cell_bend", wobble, rows) + self._through("step_bend", steps, rows)
        image = np.empty((6, *bend.shape))
        image[_END], image[_CHANGE] = ends[rows], change[rows]
        image[_RADIUS] = np.maximum(ends, _before(ends))[rows] + bend
        image[_REST] = self.forcing[rows] + _each(self.drift[rows], image[_RADIUS])
        image[_REST] += _each(nominal[rows], bend)
        forced = image[_REST] + direct[rows] + _each(swing[rows], image[_RADIUS])
        image[_WHOLE] = forced + _each(nominal[rows], means[rows])
        image[_WOBBLE] = forced + _each(nominal[rows], change[rows]) / 2
        image[:, ~(steps[rows] < _CEILING**2).all(axis=1)] = np.inf
        reached = driven[0] * (1 - 2.0**-20)
        return above(image), down(reached - above(unexplained + change[rows] + bend))
