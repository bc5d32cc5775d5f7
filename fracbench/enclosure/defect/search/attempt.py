"""One attempt at the tube of a box, and the choice of what to try when it falls short."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fracbench.arithmetic.rounding import Array
from fracbench.enclosure.defect.checker.certify import Certificate, Effort, certify
from fracbench.enclosure.defect.checker.cover import at_times
from fracbench.enclosure.defect.checker.piece import Piece
from fracbench.enclosure.defect.search import cost, edges, terms
from fracbench.enclosure.defect.search.goal import Goal, Survey, interpolate
from fracbench.enclosure.defect.search.plan import Draft, Plan, make_draft
from fracbench.enclosure.defect.search.refine import refine, split, worst_excess

_MOST_DRAFTS = 3
_PROMISING = 6.0
"""A defect within this many allowances is worth a proof."""
_AMPLIFIED = 200.0
"""An error this much above what the allowance expects calls for a sharper bound."""
_HOPELESS = 1e6
"""No smaller defect makes up for this amplification."""
_DENSER = 2.5


@dataclass(frozen=True, eq=False)
class Attempt:
    """What was proven for one box. `outer` and `inner` are at [side, quantity, time of the goal]."""

    draft: Draft | None
    piece: Piece | None
    obstacle: str | None
    outer: Array
    inner: Array
    edges: Array
    work: float

    @property
    def reached(self) -> float:
        return self.piece.reached if self.piece else 0.0


def _certify(draft: Draft, goal: Goal) -> tuple[Draft, Array, Certificate, float]:
    effort, mesh = edges.choose(draft)
    plan = replace(draft.plan, effort=effort)
    trial = 2 * goal.expected(draft.survey, mesh[1:])[: len(draft.orders)].T
    cells = np.searchsorted(plan.mesh, mesh[:-1], side="right") - 1
    # Just after an anchor the error is far above the tolerance, and fades quickly.
    ages = goal.timeline.ages(plan.mesh[1:])[:, None]
    local = np.where(ages < goal.times[0], 8 * draft.defect.bound * ages**draft.orders, 0.0)
    trial = np.maximum(trial, np.where(np.isfinite(local), local, 0.0)[cells])
    certificate = certify(draft.defect, mesh, trial, effort, plan.sharp)
    work = cost.of_certificate(
        plan.box, mesh.size, plan.basis, resolvent=effort == Effort.RESOLVENT
    )
    return replace(draft, plan=plan), mesh, certificate, work


@np.errstate(all="ignore")
def attempt(plan: Plan, goal: Goal, survey: Survey | None) -> Attempt:
    """Improve the plan until its defect is promising, then prove what it gives."""
    work = 0.0
    shape = (2, len(plan.box.equations.case.quantities), goal.times.size)
    outer, inner = np.full(shape, np.inf), np.full(shape, -np.inf)
    for drafts_left in reversed(range(_MOST_DRAFTS)):
        draft = make_draft(plan, goal, survey)
        if isinstance(draft, str):
            return Attempt(None, None, draft, outer, inner, plan.mesh, work)
        work += draft.work
        unsurveyed = survey is None and plan.box.signals
        if not drafts_left or unsurveyed or worst_excess(draft, goal) <= _PROMISING:
            break
        better = refine(draft, goal)
        work += better.work
        same = better.plan.mesh.size == draft.plan.mesh.size and better.plan.degree == plan.degree
        if same and better.plan.basis is plan.basis:
            break
        plan = better.plan

    draft, mesh, certificate, spent = _certify(draft, goal)
    box = plan.box
    if box.monotone and certificate.signs is None:
        sharper = replace(
            draft, plan=replace(draft.plan, sharp=True, density=_DENSER * plan.density)
        )
        draft, mesh, certificate, more = _certify(sharper, goal)
        spent += more
    work += spent
    if box.monotone and certificate.signs is None:
        box = replace(box, monotone=False)
        fresh = attempt(Plan(box, plan.mesh, terms.first_basis(box), plan.degree), goal, survey)
        return replace(fresh, work=fresh.work + work)

    piece = Piece(box, draft.plan.mesh, draft.defect.curve, certificate)
    proven = goal.times <= piece.reached
    if proven.any():
        found = at_times(piece, goal.times[proven], goal.precision)
        outer[..., proven], inner[..., proven] = found.outer, found.inner
    if survey is None and box.signals and proven.any():
        spread = np.nan_to_num(outer.sum(axis=0)[:, proven], posinf=0.0)
        nodes = draft.survey.nodes
        widths = np.maximum(draft.survey.widths, interpolate(nodes, goal.times[proven], spread) / 2)
        widths = np.minimum(widths, widths[:, :1] + draft.survey.widths + _response(draft, widths))
        draft = replace(
            draft,
            survey=Survey(nodes, widths, np.maximum(draft.survey.magnitudes, widths.max(axis=1))),
        )
    return Attempt(draft, piece, certificate.obstacle, outer, inner, mesh, work)


def _response(draft: Draft, widths: Array) -> Array:
    """A limit on the widths that a first, crude proof may report: 100 times the early ones."""
    early = int(np.searchsorted(draft.survey.nodes, draft.survey.nodes[-1] / 64))
    return 100 * widths[:, early, None]


@np.errstate(all="ignore")
def follow_up(
    last: Attempt, overshoot: float, goal: Goal, survey: Survey
) -> tuple[list[Plan], float]:
    """The plans to try after an attempt whose tube exceeds the tolerance by this factor."""
    assert last.draft is not None
    assert last.piece is not None
    draft, certificate = replace(last.draft, survey=survey), last.piece.certificate
    plan, complete = draft.plan, last.obstacle is None
    states = len(draft.orders)
    checked = goal.timeline.ages(last.edges[1:]) >= min(goal.times[0], plan.mesh[-1] / 2)
    radius = certificate.calm if complete else certificate.estimate
    allowed = goal.expected(survey, last.edges[1:])[:states].T
    error = float(
        np.nan_to_num(2 * radius / allowed, nan=np.inf, posinf=np.inf)[checked].max(initial=0.0)
    )
    defect = max(worst_excess(draft, goal), 1e-12)
    amplification = error * plan.strictness / defect
    can_densify = not edges.at_most_density(draft, last.edges)
    ceiling = Effort.RESOLVENT if edges.resolvent_fits(draft) else Effort.EIGENVECTORS

    if complete and plan.box.signals and error < overshoot / 4:
        # The bound on the disturbances' effect is what falls short.
        if plan.effort < ceiling:
            return [replace(plan, effort=ceiling, sharp=True)], 0.0
        if can_densify and (plan.density < _DENSER or not plan.basis.variables):
            return [replace(plan, density=_DENSER * plan.density)], 0.0
        return split(draft, plan, curved=False), 0.0

    must_split = False
    if not complete and last.obstacle != "growth":
        # The region is too wide for the domain of f, in time or in theta.
        cell = np.searchsorted(plan.mesh, last.reached, side="right") - 1
        mesh = goal.timeline.refined(
            plan.mesh, np.where(np.arange(plan.mesh.size - 1) == cell, 4.0, 1.0)
        )
        must_split = plan.sharp
        plan, factor = replace(plan, sharp=True, density=_DENSER * plan.density), 8.0
    elif amplification > _AMPLIFIED and plan.effort < ceiling and edges.coupled(draft):
        plan, factor = replace(plan, effort=Effort(plan.effort + 1), sharp=True), 4.0
    elif (
        amplification > _AMPLIFIED
        and can_densify
        and (plan.density < _DENSER or not plan.basis.variables)
    ):
        plan = replace(plan, density=_DENSER * plan.density, sharp=True)
        factor = min(2 * error, 30.0)
    elif amplification > _HOPELESS and plan.basis.variables:
        return split(draft, replace(plan, sharp=True), curved=False), 0.0
    else:
        factor = min(2.5 * (overshoot if complete else max(error, 4.0)), 1e4)

    factor = max(factor, 2.0)
    plan = replace(plan, strictness=min(plan.strictness * max(factor / defect, 1.0), 1e12))
    outputs_fall_short = complete and overshoot > 3 * error
    better = refine(replace(draft, plan=plan), goal, overshoot if outputs_fall_short else 0.0)
    plan = better.plan
    if not complete and last.obstacle != "growth" and plan.mesh.size == draft.plan.mesh.size:
        plan = replace(plan, mesh=mesh)
    if must_split or better.split:
        return split(draft, plan, curved=better.split), better.work
    return [plan], better.work
