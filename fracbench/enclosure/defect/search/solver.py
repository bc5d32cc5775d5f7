"""Radau collocation of many members of a box at once, on the checker's sum of exponentials."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from fracbench.arithmetic.rounding import Array
from fracbench.arithmetic.taylor import chebyshev
from fracbench.enclosure.defect.checker import radau
from fracbench.enclosure.defect.checker.box import Box
from fracbench.enclosure.defect.checker.kernel import Modes, accuracy_for
from fracbench.enclosure.defect.search.mesh import Timeline
from fracbench.model.evaluate import compile_floats

_NEWTON_STEPS = 12
_HALVINGS = 14
"""How often a cell is halved before the solution counts as lost."""
_ROUGH_HALVINGS = 4
"""How often a cell is halved because the polynomials on it do not settle."""
_MOST_ADDED_CELLS = 1500


@dataclass(frozen=True, eq=False)
class Solutions:
    """Approximate solutions, as far as `mesh` goes."""

    mesh: Array
    slopes: Array
    """As in a guess, at [cell, degree, state, member]."""
    values: Array
    """At [node, state, member]."""
    lost: str | None
    """Why the mesh ends early."""


@cache
def _collocation(degree: int) -> tuple[Array, Array, Array, Array]:
    """The nodes; and at them the terms of y, their integrals, and the tables of a mode."""
    legendre = np.zeros(degree + 1)
    legendre[-2:] = -1, 1
    nodes = np.sort(np.polynomial.legendre.legroots(legendre).real)
    nodes[-1] = 1
    terms = chebyshev.values(nodes, degree + 1)
    integrals = terms @ chebyshev.antiderivative(degree)
    return nodes, terms[:, :-1], integrals, terms @ radau.tables(degree).solution


def _weights(modes: Modes, orders: Array) -> Array:
    step, rates = math.log(2) / 2, modes.rates

    def merged(u: Array) -> Array:
        v = np.maximum(step * u, 1e-300)
        return np.asarray(np.sinc(u) * v / np.expm1(v))

    nu = orders[..., None]
    weights = step * np.sin(np.pi * nu) / np.pi * np.exp(nu * step * modes.indices)
    weights[..., 0] = merged(orders) * rates[1] ** orders
    weights[..., -1] = merged(1 - orders) * rates[-1] ** (orders - 1)
    return np.asarray(weights)


class _March:
    """The members at the end of the cells so far. Arrays are at [state, member, ...]."""

    def __init__(self, box: Box, points: Array, mesh: Array, degree: int) -> None:
        self.equations = equations = box.equations
        constants = box.values(points)
        self.names = {key: value[:, None] for key, value in constants.items()}
        self.x = np.stack([constants[key] for key in equations.initial_keys])
        orders = np.minimum(np.stack([constants[key] for key in equations.order_keys]), 1.0)
        modes = Modes.covering(mesh, float(orders.min()), accuracy_for(degree))
        weights = _weights(modes, orders)
        self.weights, self.instant = np.ascontiguousarray(weights[..., :-1]), weights[..., -1]
        self.rates = modes.rates[:-1]
        self.z = np.zeros(self.weights.shape)
        self.degree, self.largest = degree, np.abs(self.x).max(axis=1)
        self.program = compile_floats([*equations.rhs.exprs, *equations.jacobian.entries.values()])
        self.switches = {
            key: compile_floats([item.argument]) for key, item in equations.rhs.switches.items()
        }
        self.failure = "blow-up"

    def attempt(self, start: float, end: float) -> Array | None:
        """The slopes on one more cell, by Newton's method; None if that fails."""
        nodes, terms, integrals, table = _collocation(self.degree)
        equations, p, (states, members) = self.equations, self.degree, self.x.shape
        width = end - start
        self.shares = radau.tables(p).shares(self.rates * (width / 2))
        history = (self.weights * self.z) @ self.shares @ table[:, :, 0]
        local = (self.weights @ self.shares @ table[:, :, 1:].reshape(p + 1, -1)).reshape(
            -1, members, p, p
        )
        local += (self.instant * (2 / width))[:, :, None, None] * terms

        # Switches keep their value over a cell, so that Newton's method meets no jump.
        names = self.names | {"t": np.asarray(start + width / 2)}
        for key, argument in self.switches.items():
            names.update(zip(equations.states, self.x[:, :, None], strict=True))
            names[key] = 1.0 * (argument(names)[0] >= 0)
        names["t"] = start + (nodes + 1) * (width / 2)

        y, last = np.zeros((states, members, p)), math.inf
        for _ in range(_NEWTON_STEPS):
            names.update(zip(equations.states, self.x[:, :, None] + y @ integrals.T, strict=True))
            values = self.program(names)
            residual = (local @ y[..., None])[..., 0] + history - values[:states]
            matrix = np.zeros((members, states, p, states, p))
            matrix[:, range(states), :, range(states)] = local
            for (row, column), slope in zip(
                equations.jacobian.entries, values[states:], strict=True
            ):
                matrix[:, row, :, column] -= (
                    np.where(np.isfinite(slope), slope, 0.0)[..., None] * integrals
                )
            try:
                change = np.linalg.solve(
                    matrix.reshape(members, states * p, -1),
                    residual.transpose(1, 0, 2).reshape(members, -1, 1),
                )
            except np.linalg.LinAlgError:
                return None
            change = change.reshape(members, states, p).transpose(1, 0, 2)
            y -= change
            sizes = np.abs(y).max(axis=(1, 2))
            if not sizes.max() < 1e150:
                self.failure = "domain" if np.isnan(residual).any() else "blow-up"
                return None
            scale = sizes + 1e-6 * np.abs(self.x).max(axis=1) + 1e-9 * sizes.max() + 1e-300
            step = float((np.abs(change).max(axis=(1, 2)) / scale).max())
            # The next step would be smaller by at least the factor just seen.
            if equations.linear or step * (
                step / last if step < last < math.inf else 1
            ) < accuracy_for(p):
                return y
            last = step
        return y if last < 1e-5 else None

    def settled(self, y: Array) -> bool:
        """Whether the highest coefficients are small."""
        sizes = np.abs(y).max(axis=1)
        return bool((sizes[:, -1] <= 0.1 * sizes.max(axis=1) + 1e-3 * self.largest).all())

    def accept(self, y: Array) -> None:
        end = self.shares @ radau.tables(self.degree).end
        self.z = self.z * end[:, 0] + y @ end[:, 1:].T
        self.x = self.x + y @ _collocation(self.degree)[2][-1]
        self.largest = np.maximum(self.largest, np.abs(self.x).max(axis=1))


def solve(box: Box, points: Array, mesh: Array, degree: int, timeline: Timeline) -> Solutions:
    """Solve for each row of theta. Cells are halved where that is needed to go on."""
    while True:
        march, starts = _March(box, points, mesh, degree), timeline.starts(mesh)
        nodes, slopes, values = [0.0], [], [march.x]
        pending = [
            (end, 0, bool(first)) for end, first in zip(mesh[:0:-1], starts[::-1], strict=True)
        ]
        lost, too_coarse = None, False
        while pending:
            (end, depth, first), start = pending.pop(), nodes[-1]
            y = march.attempt(start, end)
            spare = len(nodes) + len(pending) < mesh.size + _MOST_ADDED_CELLS
            if y is not None and (
                first or depth >= _ROUGH_HALVINGS or not spare or march.settled(y)
            ):
                divisible = False
            else:
                divisible = (
                    spare and depth < _HALVINGS and end - start >= 2 * timeline.finest(start)
                )
            if divisible and not first:
                pending += [(end, depth + 1, False), (start + (end - start) / 2, depth + 1, False)]
            elif y is None:
                lost, too_coarse = march.failure, divisible
                break
            else:
                march.accept(y)
                nodes.append(end)
                slopes.append(y)
                values.append(march.x)
        if not too_coarse:
            found = np.reshape(slopes, (-1, *march.x.shape, degree)).transpose(0, 3, 1, 2)
            return Solutions(np.array(nodes), found, np.array(values), lost)
        # A finer start needs faster modes, so begin again.
        mesh = timeline.graded(mesh, np.where(starts, 16.0, 0.0))
