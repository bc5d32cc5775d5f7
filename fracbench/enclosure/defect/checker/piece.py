"""The proven tube of one box: a curve, a radius, and the outputs along both."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fracbench.arithmetic.interval import Interval
from fracbench.arithmetic.rounding import Array, Mask, down, up
from fracbench.arithmetic.taylor.apriori import above
from fracbench.arithmetic.taylor.basis import Index
from fracbench.arithmetic.taylor.model import TaylorModel
from fracbench.enclosure.defect.checker.box import Box
from fracbench.enclosure.defect.checker.certify import Certificate
from fracbench.enclosure.defect.checker.expand import expand, time_model
from fracbench.enclosure.defect.checker.readoff import Sides, extremes, restrict
from fracbench.model.evaluate import evaluate_intervals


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
        parents = np.searchsorted(self.mesh, certificate.edges[cells], side="right") - 1
        curve = restrict(self.curve, self.mesh, parents, times)
        radius, calm, reach = (
            values[cells].T for values in (certificate.radius, certificate.calm, certificate.reach)
        )
        has_outputs = bool(self.box.equations.outputs.exprs)
        # The outputs need the states' ranges in this box, whatever other boxes reach.
        found = extremes(
            curve, precision, None if ignore is None or has_outputs else ignore - radius
        )
        outer = up(found.outer + radius)
        inner = down(found.inner + np.maximum(-calm, reach))
        if not has_outputs:
            return Sides(outer, inner, found.points)

        ranges = Interval.unchecked(-outer[0], outer[1])
        rest = None if ignore is None else ignore[:, states:]
        outputs = self._outputs(curve, times, ranges, radius, calm, precision, rest)
        return Sides(
            np.concatenate([outer, outputs.outer], axis=1),
            np.concatenate([inner, outputs.inner], axis=1),
            np.concatenate([found.points, outputs.points], axis=2),
        )

    def _outputs(
        self,
        curve: list[TaylorModel],
        times: Interval,
        ranges: Interval,
        radius: Array,
        calm: Array,
        precision: float,
        ignore: Array | None,
    ) -> Sides:
        equations, basis = self.box.equations, curve[0].basis
        outputs = equations.outputs
        boxes = self.box.intervals | dict(zip(equations.states, ranges, strict=True)) | {"t": times}
        switches, switched = outputs.switched(boxes, closed=True)
        boxes |= switches
        given = self.box.models(basis)
        given["t"] = time_model(basis, times, curve[0].coefficients.shape[1])

        def along(states: list[TaylorModel], errors: Array) -> list[TaylorModel]:
            widened = map(TaylorModel.widened, states, errors)
            return expand(
                outputs.exprs, given | dict(zip(equations.states, widened, strict=True)), boxes
            )

        # The signals that the curve assumes give the inner range, and often the outer one too.
        models = along(curve, calm)
        found = extremes(models, precision, ignore)
        outer = found.outer
        if self.box.signals:
            outer = extremes(along(curve, radius), precision, ignore).outer
        elif self.box.monotone and not (follows := self._follow_signs(boxes)).all():
            loose = extremes(along(self._between_signals(curve), radius), precision, ignore)
            outer = np.where(follows, outer, loose.outer)

        inner = found.inner
        for k, expr in enumerate(outputs.exprs):
            (plain,), defined = evaluate_intervals([expr], boxes)
            defined &= switched
            outer[:, k] = np.where(
                defined, np.minimum(outer[:, k], [-plain.lower, plain.upper]), np.inf
            )
            inner[:, k] = np.where(
                defined, np.maximum(inner[:, k], [-plain.upper, plain.lower]), -np.inf
            )
        return Sides(outer, inner, found.points)

    def _follow_signs(self, boxes: dict[str, Interval]) -> Mask:
        """At [output, span], whether constant signals reach the output's extremes.

        They do if it is monotone in the order of the states. They do too if it sees only one
        disturbed state, since constant signals take that state to every value in between.
        """
        equations = self.box.equations
        assert self.certificate.signs is not None
        signs = np.array(self.certificate.signs[: len(equations.states)], dtype=np.float64)
        disturbed = {key for key, sign in zip(equations.states, signs, strict=True) if sign}
        outputs = equations.outputs
        if any(switch.argument.names & disturbed for switch in outputs.switches.values()):
            return np.zeros((len(outputs.exprs), 1), dtype=np.bool_)
        slopes, known = equations.output_slopes.over(boxes)
        signed = slopes * signs
        ordered = (signed.lower >= 0).all(axis=2) | (signed.upper <= 0).all(axis=2)
        single = np.array([len(expr.names & disturbed) <= 1 for expr in outputs.exprs])
        return np.asarray(((ordered & known[:, None]) | single).T)

    def _between_signals(self, curve: list[TaylorModel]) -> list[TaylorModel]:
        """Models that hold every value between those of the constant signals."""
        columns = [self.box.variables.index(key) for key in self.box.equations.disturbances]
        moving = curve[0].basis.exponents[:, columns].any(axis=1)
        return [
            TaylorModel(
                x.basis,
                x.coefficients * ~moving[:, None, None],
                above(x.error + x.term_sizes[moving].sum(axis=0)),
            )
            for x in curve
        ]
