"""How the mean error on each cell responds to each thing that drives it.

With W the quadrature and A the nominal Jacobian, S is a floating-point inverse of I - W A. Each
response is a product with S, and magnitudes are taken only after that product, so that oscillations
cancel. All matrices look only backwards in time, and are built one block of cells at a time.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from fracbench.arithmetic.rounding import Array
from fracbench.arithmetic.taylor.apriori import slack
from fracbench.enclosure.defect.checker.quadrature import Quadrature

_BLOCK = 32
_LARGEST_ENTRY = 1e100


class Gain:
    """The summed magnitudes of some responses."""

    def __init__(self, responses: Iterable[Array], states: int) -> None:
        self.states = states
        self.matrix: Array | None = None
        for response in responses:
            sizes = np.abs(response).reshape(len(response), -1)
            self.matrix = sizes if self.matrix is None else self.matrix + sizes

    def __call__(self, sizes: Array) -> Array:
        """At [cell of the block, state], for sizes on all cells up to the block's end."""
        if self.matrix is None:
            return np.zeros((1, 1))
        return np.asarray((self.matrix @ sizes.ravel()).reshape(-1, self.states))


@dataclass(frozen=True, eq=False)
class Block:
    """The gains to the means on the cells `rows`."""

    rows: slice
    of_means: Gain
    of_forcing: Gain
    of_signals: Gain
    of_error: Gain
    """Along the directions of the Jacobian's pattern."""
    of_order: Gain
    residual: Array
    """The row sums of |I - S (I - W A)|, as computed."""
    rounding: float
    """All rounding in these matrices is at most this times |S| (|e| + |W| what W acts on)."""


class Response:
    """The blocks for one choice of A, made when they are first needed."""

    def __init__(
        self, rules: list[Quadrature], nominal: Array, directions: Array, inputs: Array
    ) -> None:
        self.rules, self.directions, self.inputs = rules, directions, inputs
        self.cells, self.states, _ = nominal.shape
        size = self.cells * self.states
        mean = np.stack([rule.mean for rule in rules], axis=1)
        self._system = (mean[:, :, :, None] * -nominal.transpose(1, 0, 2)).reshape(size, size)
        self._system[np.diag_indices(size)] += 1
        self._inverse = np.zeros((size, size))
        self._blocks: list[Block] = []

    def blocks(self) -> Iterable[Block]:
        for index, first in enumerate(range(0, self.cells, _BLOCK)):
            if index == len(self._blocks):
                self._blocks.append(self._block(slice(first, min(first + _BLOCK, self.cells))))
            yield self._blocks[index]

    def _invert(self, first: int, stop: int) -> Array:
        """Forward substitution for these rows of S. Returns the residual, which answers for it."""
        rows, system, inverse = slice(first, stop), self._system, self._inverse
        try:
            own = np.linalg.inv(system[rows, rows])
        except np.linalg.LinAlgError:
            own = np.zeros((stop - first, stop - first))
        cell = np.arange(stop - first) // self.states
        inverse[rows, rows] = np.where(cell[:, None] >= cell, own, 0.0)
        earlier = system[rows, :first] @ inverse[:first, :first]
        inverse[rows, :first] = -inverse[rows, rows] @ earlier
        found = inverse[rows, :stop]
        found[~(np.abs(found) < _LARGEST_ENTRY)] = 0
        product = found @ system[:stop, :stop]
        return np.asarray(np.abs(np.eye(stop - first, stop, first) - product).sum(axis=1))

    def _block(self, rows: slice) -> Block:
        states, cells = self.states, rows.stop
        first, stop = rows.start * states, cells * states
        residual = self._invert(first, stop).reshape(-1, states)
        inverse = self._inverse[first:stop, :stop]
        by_state = np.ascontiguousarray(inverse.reshape(-1, cells, states).transpose(2, 0, 1))

        def through(matrices: list[Array | None]) -> Array:
            """S times one matrix for each state, at [row, cell, state]."""
            response = np.zeros((len(inverse), cells, states))
            for k, matrix in enumerate(matrices):
                if matrix is not None:
                    response[:, :, k] = by_state[k] @ matrix[:cells, :cells]
            return response

        forced = through([rule.mean for rule in self.rules])

        def after(matrices: Array) -> Array:
            """The response to the forcing that one matrix for each cell makes of a vector."""
            return np.asarray((forced.transpose(1, 0, 2) @ matrices[:cells]).transpose(1, 0, 2))

        count = max(len(rule.moves) for rule in self.rules)
        moves = ([r.moves[k] if r.moves else None for r in self.rules] for k in range(count))
        return Block(
            rows,
            Gain([inverse], states),
            Gain([forced], states),
            Gain([after(self.inputs)], states),
            Gain((after(item) for item in self.directions if item.any()), states),
            Gain(map(through, moves), states),
            residual,
            4 * slack(len(self._system) + 16),
        )
