"""Approximate solutions for many members of a box, over the whole horizon."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fracbench.arithmetic.rounding import Array
from fracbench.enclosure.defect.checker.box import Box
from fracbench.enclosure.defect.search.march import March
from fracbench.enclosure.defect.search.mesh import Timeline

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


def solve(box: Box, points: Array, mesh: Array, degree: int, timeline: Timeline) -> Solutions:
    """Solve for each row of theta. Cells are halved where that is needed to go on."""
    while True:
        march, starts = March(box, points, mesh, degree), timeline.starts(mesh)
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
