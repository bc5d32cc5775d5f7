"""One attempt at the tube of a box, from a plan to a proven piece."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fracbench.arithmetic.rounding import Array
from fracbench.enclosure.defect.checker.certify import Certificate, certify
from fracbench.enclosure.defect.checker.cover import at_times
from fracbench.enclosure.defect.checker.piece import Piece
from fracbench.enclosure.defect.search import cost, edges, terms
from fracbench.enclosure.defect.search.goal import Goal, Survey
from fracbench.enclosure.defect.search.plan import Draft, Plan, make_draft
from fracbench.enclosure.defect.search.refine import refine, worst_excess

_MOST_DRAFTS = 3
_PROMISING = 6.0
"""A defect within this many allowances is worth a proof."""


@dataclass(frozen=True, eq=False)
class Attempt:
    """What was proven for one box. `outer` and `inner` are at [side, quantity, checked time]."""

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
    work = cost.of_certificate(plan.box, mesh.size, plan.basis, effort, certificate.passes)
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
        if better.plan.same_as(draft.plan):
            break
        plan = better.plan
        if better.splits:
            break

    assert isinstance(draft, Draft)
    draft, mesh, certificate, spent = _certify(draft, goal)
    box = plan.box
    if box.monotone and certificate.signs is None and not edges.coupled(draft):
        sharper = replace(
            draft, plan=replace(draft.plan, sharp=True, density=edges.DENSER * plan.density)
        )
        draft, mesh, certificate, more = _certify(sharper, goal)
        spent += more
    work += spent
    if box.monotone and certificate.signs is None:
        box = replace(box, monotone=False)
        fresh = attempt(
            Plan(box, plan.mesh, terms.first_basis(box), plan.degree, depth=plan.depth),
            goal,
            survey,
        )
        return replace(fresh, work=fresh.work + work)

    piece = Piece(box, draft.plan.mesh, draft.defect.curve, certificate)
    proven = goal.times <= piece.reached
    if proven.any():
        found = at_times(piece, goal.times[proven], goal.precision)
        outer[..., proven], inner[..., proven] = found.outer, found.inner
    if survey is None and box.signals and proven.any():
        spread = np.nan_to_num(outer.sum(axis=0)[:, proven], posinf=0.0)
        # A first, crude proof can be far too wide at late times.
        spread = np.minimum(spread / 2, 50 * spread[:, :3].max(axis=1, keepdims=True))
        draft = replace(draft, survey=draft.survey.widened(goal.times[proven], spread))
    return Attempt(draft, piece, certificate.obstacle, outer, inner, mesh, work)
