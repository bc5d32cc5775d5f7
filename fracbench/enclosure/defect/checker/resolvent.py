"""A bound on the error through an approximate inverse of the discretised equation.

It keeps the signs of the Jacobian, so oscillation and mixed orders cost nothing, and it bounds the
effect of a disturbance sharply. It needs cells that resolve the dynamics, and dense matrices.

With A_j a fixed matrix near the Jacobian on cell j, D^nu e = A_j (P e) + u, where P is linear
interpolation. The values of e at the nodes then solve a linear system that u drives.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fracbench.arithmetic.rounding import Array, down
from fracbench.arithmetic.taylor.apriori import above, slack
from fracbench.enclosure.defect.checker.inclusion import Inclusion, leading
from fracbench.enclosure.defect.checker.quadrature import Quadrature

_MOST_SWEEPS = 80
_INFLATION = 1 + 2.0**-11
_CEILING = 1e100
"""Iterates stay finite, so that a late cell cannot turn the zeros above the diagonal into NaN."""


def _before(values: Array) -> Array:
    return np.concatenate([np.zeros_like(values[:1]), values[:-1]])


def _each(matrices: Array, vectors: Array) -> Array:
    return np.asarray((matrices @ vectors[:, :, None])[:, :, 0])


class _Gain:
    """The magnitudes of a response matrix, and those of its change from one node to the next."""

    def __init__(self, response: Array, states: int) -> None:
        self.both = np.stack([response, response])
        self.both[1, states:] -= response[:-states]
        np.abs(self.both, out=self.both)

    def __call__(self, sizes: Array) -> Array:
        return np.asarray(self.both @ sizes.ravel())


class Resolvent:
    """The inverse for the midpoints of one inclusion. It serves any inclusion on the same cells."""

    def __init__(self, inclusion: Inclusion, rules: list[Quadrature]) -> None:
        self.rules = rules
        self.cells, self.states = cells, states = inclusion.defect.shape
        self.nominal, self.inputs = inclusion.pattern.rest.mid, inclusion.inputs.mid
        self.directions = inclusion.pattern.directions
        self.swing = np.abs(self.directions).sum(axis=0)
        size = cells * states
        self.rounding = slack(size + 16)

        mean = np.stack([rule.mean for rule in rules], axis=1)
        halves = mean[:, :, :, None] * self.nominal.transpose(1, 0, 2) / 2
        halves[:, :, :-1] += halves[:, :, 1:].copy()
        system = np.eye(size) - halves.reshape(size, size)
        del halves
        try:
            inverse = np.linalg.inv(system)
        except np.linalg.LinAlgError:
            inverse = np.zeros((size, size))
        causal = np.tri(cells, dtype=np.bool_).repeat(states, axis=0).repeat(states, axis=1)
        inverse = np.where(causal & (np.abs(inverse) < _CEILING), inverse, 0.0)
        self.residual = np.abs(np.eye(size) - inverse @ system).sum(axis=1).reshape(cells, states)
        del system

        def through(matrices: list[Array | None]) -> Array:
            response = np.zeros((size, size))
            for k, matrix in enumerate(matrices):
                if matrix is not None:
                    response[:, k::states] = np.ascontiguousarray(inverse[:, k::states]) @ matrix
            return response

        response = through([rule.mean for rule in rules])

        def after(matrices: Array) -> _Gain:
            """The response to a forcing that these matrices, one for each cell, make of a vector."""
            product = response.reshape(size, cells, states).transpose(1, 0, 2) @ matrices
            return _Gain(product.transpose(1, 0, 2).reshape(size, -1), states)

        self.of_signals = after(self.inputs)
        self.of_error: _Gain | None = None
        for direction in self.directions:
            if self.of_error is None and direction.any():
                self.of_error = after(direction)
            elif self.of_error is not None and direction.any():
                self.of_error.both += after(direction).both
        self.of_forcing = _Gain(response, states)
        self.of_nodes = _Gain(inverse, states)
        slopes = [rule.slope for rule in rules]
        uncertain = any(slope is not None for slope in slopes)
        self.of_order = _Gain(through(slopes), states) if uncertain else None
        self.weight_sizes = [
            np.abs(rule.mean) + (0 if rule.slope is None else np.abs(rule.slope)) for rule in rules
        ]

    def _columns(self, matrix: Callable[[int], Array], sizes: Array) -> Array:
        return np.stack([matrix(k) @ sizes[:, k] for k in range(self.states)], axis=1)

    def bound(self, inclusion: Inclusion) -> tuple[Array, Array]:
        """At [cell, state], a radius; and an error that some signal reaches, in either direction.

        The true sizes X* obey X* <= F(X*) for a monotone F with F(c X) <= c F(X) for c >= 1.
        So F(X) < X proves X* <= X, on the leading cells where it holds.
        """
        usable = min(inclusion.cells, self.cells)
        shape = (self.cells, self.states)
        drift, forcing = np.zeros(self.nominal.shape), np.zeros(shape)
        pattern = inclusion.pattern[:usable]
        drift[:usable] = (pattern.rest - self.nominal[:usable]).mag
        drift[:usable] += np.abs(pattern.directions - self.directions[:, :usable]).sum(axis=0)
        stray = (inclusion.inputs[:usable] - self.inputs[:usable]).mag @ inclusion.signals
        forcing[:usable] = inclusion.defect[:usable] + stray
        direct = np.abs(self.inputs) @ inclusion.signals
        driven = self.of_signals(np.tile(inclusion.signals, self.cells)).reshape(2, *shape)

        sizes = np.zeros((5, *shape))
        for _ in range(_MOST_SWEEPS):
            image, radius, reach = self._sweep(sizes, drift, forcing, direct, driven)
            cells = leading((image < sizes).all(axis=(0, 2))[:usable])
            if cells == usable or not (image[:, cells] < _CEILING).all():
                break
            sizes = np.fmin(image * _INFLATION, _CEILING)
        radius[cells:], reach[cells:] = np.inf, -np.inf
        return radius, reach

    def _sweep(
        self, sizes: Array, drift: Array, forcing: Array, direct: Array, driven: Array
    ) -> tuple[Array, Array, Array]:
        """F, which takes bounds on five sizes to new ones.

        They are: u, less the parts that go along the signals and the pattern's directions;
        D^nu e; its distance from A times the mean of P e; e at the end of the cell; and e in it.
        """
        rest, whole, wobble, ends, radius = sizes
        rules, shape, nominal = self.rules, rest.shape, np.abs(self.nominal)
        missed = self._columns(lambda k: rules[k].error, whole)
        missed += self._columns(lambda k: rules[k].variation, wobble)
        others = self.of_forcing(rest) + self.of_nodes(missed)
        if self.of_order is not None:
            others += self.of_order(whole)
        if self.of_error is not None:
            others += self.of_error(radius)
        others = others.reshape(2, *shape)
        # Rounding in the products above, and what the inverse misses. The system's own product
        # acts on the means of `ends`, which `whole` need not cover while it is only a trial.
        acted_on = whole + rest + direct + _each(self.swing, radius)
        acted_on += _each(nominal, ends + _before(ends))
        rounded = ends + self._columns(
            self.weight_sizes.__getitem__, np.fmin(acted_on, _CEILING**2)
        )
        noise = 4 * self.rounding * (self.of_nodes.both[0] @ rounded.ravel()).reshape(shape)
        noise += self.residual * np.maximum.accumulate(ends.max(axis=1))[:, None]
        unexplained = above(others[0] + noise)
        ends = above(driven[0] + unexplained)
        change = above(driven[1] + others[1] + noise + _before(noise))

        means = (ends + _before(ends)) / 2
        turn = np.abs(self.nominal - _before(self.nominal))
        steps = _each(nominal, change + _before(change)) / 2 + _each(turn, _before(means))
        bend = self._columns(lambda k: rules[k].cell_bend, wobble)
        bend += self._columns(lambda k: rules[k].step_bend, np.fmin(steps, _CEILING**2))
        radius = above(np.maximum(ends, _before(ends)) + bend)
        rest = forcing + _each(drift, radius) + _each(nominal, bend)
        forced = rest + direct + _each(self.swing, radius)
        whole = forced + _each(nominal, means)
        wobble = forced + _each(nominal, change) / 2
        reach = down(driven[0] * (1 - 2.0**-20) - above(unexplained + change + bend))
        return above(np.stack([rest, whole, wobble, ends, radius])), radius, reach
