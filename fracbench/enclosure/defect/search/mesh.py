"""Time meshes, graded towards the times at which a solution starts afresh like t^nu."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from fracbench.arithmetic.rounding import Array, Mask, fraction_bounds
from fracbench.arithmetic.taylor.basis import Index
from fracbench.enclosure.defect.checker.equations import Equations
from fracbench.enclosure.defect.checker.kernel import FINEST_CELL
from fracbench.model.evaluate import compile_floats
from fracbench.model.jumps import jump_times

_FEWEST_CELLS = 6
_DEPTH = 24
_LATER_DEPTH = 20
"""The first cell is at most 2^-24 of the horizon, and that after a later anchor 2^-20."""
_RISE_BITS = 9
"""It is also so short that t^nu has risen by at most 2^-9 of its final value."""
_SCAN = 4096
_MOST_CROSSINGS = 100


def _crossings(equations: Equations, end: float) -> list[float]:
    """Times just before each switch that depends on time alone, such as step(sin(t))."""
    found: list[float] = []
    for key in equations.untimed:
        argument = equations.rhs.switches[key].argument
        if argument.names != {"t"}:
            continue
        program = compile_floats([argument])
        grid = end * (np.arange(_SCAN) + 0.5) / _SCAN
        on = program({"t": grid})[0] >= 0
        changes = np.flatnonzero(on[1:] != on[:-1])[:_MOST_CROSSINGS]
        low, high = grid[changes], grid[changes + 1]
        for _ in range(60):
            middle = (low + high) / 2
            before = (program({"t": middle})[0] >= 0) == on[changes]
            low, high = np.where(before, middle, low), np.where(before, high, middle)
        # Interval arithmetic has to see that the switch is still ahead.
        found += (low * (1 - 2.0**-46)).tolist()
    return found


@dataclass(frozen=True, eq=False)
class Timeline:
    """The end of the horizon, and the anchors: 0 and each known jump or kink of f."""

    anchors: Array
    end: float

    @staticmethod
    def of(equations: Equations) -> Timeline:
        case = equations.case
        end = fraction_bounds(case.horizon)[1]
        dynamics = replace(case, horizon=Fraction(end), outputs={}, requirements={})
        exact = [fraction_bounds(time)[0] for time in jump_times(dynamics)]
        times = np.unique([*exact, *_crossings(equations, end)])
        return Timeline(np.append(0.0, times[times > end * 2.0**-40]), end)

    def ages(self, times: Array) -> Array:
        """The time since the last anchor strictly before each time."""
        return np.asarray(
            times - self.anchors[np.maximum(np.searchsorted(self.anchors, times) - 1, 0)]
        )

    def starts(self, mesh: Array) -> Mask:
        """The cells that begin at an anchor."""
        return np.isin(mesh[:-1], self.anchors)

    def finest(self, times: Array | float) -> Array:
        """The narrowest cell that may begin at these times."""
        return np.asarray(np.maximum(4 * np.spacing(times), 16 * FINEST_CELL * self.end))

    def mesh(self, order: float, step: float | None) -> Array:
        """A first mesh, for the lowest order of a case."""
        nodes = np.append(self.anchors, self.end)
        depths = np.where(self.anchors > 0, _LATER_DEPTH, _DEPTH)
        first = self.end * 2.0 ** -np.clip(_RISE_BITS / order, depths, 90)
        mesh = self.graded(nodes, np.log2(np.diff(nodes) / first))
        # The checker needs exact widths, so no node may be over twice the one before.
        for i in np.flatnonzero(mesh[2:] > 2 * mesh[1:-1])[::-1] + 1:
            parts = math.ceil(math.log2(mesh[i + 1] / mesh[i])) + 1
            mesh = np.insert(mesh, i + 1, np.geomspace(mesh[i], mesh[i + 1], parts + 1)[1:-1])
        return at_most(mesh, min(self.end / _FEWEST_CELLS, step or math.inf))

    def graded(self, mesh: Array, levels: Array) -> Array:
        """Halve each cell towards its start, this many times."""
        widths = np.diff(mesh)
        levels = np.minimum(np.ceil(levels), np.floor(np.log2(widths / self.finest(mesh[:-1]))))
        added = [
            mesh[i] + np.ldexp(widths[i], -np.arange(1, int(levels[i]) + 1))
            for i in np.flatnonzero(levels > 0)
        ]
        return np.unique(np.concatenate([mesh, *added]))

    def refined(self, mesh: Array, parts: Array) -> Array:
        """Cut each cell into about this many parts, as far as floats allow."""
        most = np.maximum(np.diff(mesh) // self.finest(mesh[:-1]), 1)
        return subdivide(mesh, np.clip(np.ceil(parts), 1, most).astype(np.int64))


def at_most(mesh: Array, step: float) -> Array:
    """Cut every cell that is wider than the step."""
    # Rounded nodes must not leave a cell just wider than that.
    parts = np.where(np.diff(mesh) > step, np.ceil(np.diff(mesh) / step * (1 + 1e-9)), 1)
    return subdivide(mesh, parts.astype(np.int64))


def subdivide(mesh: Array, parts: Index) -> Array:
    """Cut each cell into equal parts."""
    cells = np.repeat(np.arange(parts.size), parts)
    places = np.arange(cells.size) - (np.cumsum(parts) - parts)[cells]
    return np.unique(np.append(mesh[cells] + places * (np.diff(mesh) / parts)[cells], mesh[-1]))
