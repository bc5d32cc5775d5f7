"""The proven tube of one box: a curve, a radius, and the outputs along both."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fracbench.arithmetic.interval import Interval
from fracbench.arithmetic.rounding import Array, down, up
from fracbench.arithmetic.taylor.basis import Index
from fracbench.arithmetic.taylor.model import TaylorModel
from fracbench.enclosure.defect.checker.box import Box
from fracbench.enclosure.defect.checker.certify import Certificate
from fracbench.enclosure.defect.checker.kernel import cells_at
from fracbench.enclosure.defect.checker.outputs import Stretch
from fracbench.enclosure.defect.checker.readoff import Sides, extremes, restrict


@dataclass(frozen=True, eq=False)
class Piece:
    """Bounds on every solution of `box`, from time 0 to `reached`."""

    box: Box
    mesh: Array
    curve: list[TaylorModel]
    certificate: Certificate

    def __post_init__(self) -> None:
        if self.box.monotone and self.certificate.signs is None:
            raise ValueError("constant signals are not proven to bound the others")

    @property
    def reached(self) -> float:
        return float(self.certificate.edges[-1])

    def sides(
        self, cells: Index, times: Interval, precision: float, ignore: Array | None = None
    ) -> Sides:
        """The extremes of the states, then the outputs, over spans within cells of the error mesh.

        The inner values have a meaning only where a span is a point.
        """
        certificate, states = self.certificate, len(self.curve)
        parents = cells_at(self.mesh, certificate.edges[cells])
        curve = restrict(self.curve, self.mesh, parents, times)
        radius, calm, reach = (
            values[cells].T for values in (certificate.radius, certificate.calm, certificate.reach)
        )
        has_outputs = bool(self.box.equations.outputs.exprs)
        # The outputs need the states' ranges in this box, whatever other boxes reach.
        enough = None if ignore is None or has_outputs else ignore - radius
        found = extremes(curve, precision, enough, calm)
        outer, inner = up(found.outer + radius), down(found.inner + np.maximum(-calm, reach))
        found = Sides(outer, inner, found.points)
        if not has_outputs:
            return found
        stretch = Stretch(self.box, times, curve, radius, calm, certificate.signs, found)
        outputs = stretch.outputs(precision, None if ignore is None else ignore[:, states:])
        return Sides(
            np.concatenate([outer, outputs.outer], axis=1),
            np.concatenate([inner, outputs.inner], axis=1),
            np.concatenate([found.points, outputs.points], axis=2),
        )
