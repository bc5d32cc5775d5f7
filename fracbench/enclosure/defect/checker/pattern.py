"""A Jacobian whose entries move together: a centre, a few directions, and a small rest.

An interval matrix lets every entry vary on its own. In a predator-prey or reaction model the same
product enters two equations with opposite signs, and forgetting that overstates the growth of
errors by orders of magnitude.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fracbench.arithmetic.interval import Interval
from fracbench.arithmetic.rounding import Array
from fracbench.arithmetic.taylor.apriori import above
from fracbench.arithmetic.taylor.model import TaylorModel
from fracbench.enclosure.defect.checker.box import Box
from fracbench.enclosure.defect.checker.expand import expand, time_model


@dataclass(frozen=True, eq=False)
class Pattern:
    """On cell i, J = C + sum_k c_k directions[k, i], with C in rest[i] and any |c_k| <= 1."""

    rest: Interval
    directions: Array

    @staticmethod
    def plain(jacobian: Interval) -> Pattern:
        return Pattern(jacobian, np.zeros((0, *jacobian.shape)))

    def hull(self) -> Interval:
        """The interval matrix that holds it."""
        swing = np.abs(self.directions).sum(axis=0)
        swing = np.where(swing == 0, 0.0, above(swing))  # an exact zero has a sign to keep
        return self.rest + Interval.unchecked(-swing, swing)

    def __getitem__(self, cells: slice) -> Pattern:
        return Pattern(self.rest[cells], self.directions[:, cells])


def find_pattern(
    box: Box, states: list[TaylorModel], boxes: Mapping[str, Interval], jacobian: Interval
) -> Pattern:
    """Expand the Jacobian to first order in theta and time. `jacobian` is its interval bound.

    `states` are affine models that hold the whole region in which the Jacobian is needed.
    """
    equations, basis = box.equations, states[0].basis
    # A disturbance may be anywhere in its range, whatever the curve assumes.
    models = {k: x for k, x in box.models(basis).items() if k not in equations.disturbances}
    models |= dict(zip(equations.states, states, strict=True))
    models["t"] = time_model(basis, boxes["t"], 2)
    lower, upper, radius = jacobian.lower.copy(), jacobian.upper.copy(), jacobian.rad
    directions = np.zeros((basis.size, *jacobian.shape))
    entries = equations.jacobian.entries
    for (row, column), model in zip(
        entries, expand([*entries.values()], models, boxes), strict=True
    ):
        terms = model.padded((basis.size, 2, len(lower)))
        error = above(model.error + np.abs(terms[1:, 1]).sum(axis=0))
        moves = np.vstack([terms[:1, 1], terms[1:, 0]])
        better = error + np.abs(moves).sum(axis=0) / 2 < radius[:, row, column]
        centre = terms[0, 0, better] + Interval.unchecked(-error[better], error[better])
        lower[better, row, column], upper[better, row, column] = centre.lower, centre.upper
        directions[:, better, row, column] = moves[:, better]
    return Pattern(Interval.unchecked(lower, upper), directions)
