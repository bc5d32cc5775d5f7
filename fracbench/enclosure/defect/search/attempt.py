"""One attempt at the tube of a box, from a plan to a proven piece."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fracbench.arithmetic.rounding import Array
from fracbench.enclosure.defect.checker.certify import Certificate, certify
from fracbench.enclosure.defect.checker.cover import at_times
from fracbench.enclosure.defect.checker.kernel import cells_at
from fracbench.enclosure.defect.checker.piece import Piece
from fracbench.enclosure.defect.search import cost, edges, traits
from fracbench.enclosure.defect.search.goal import Goal, Survey, interpolate
from fracbench.enclosure.defect.search.plan import Draft, Plan, make_draft
from fracbench.enclosure.defect.search.refine import refine, worst_excess

_MOST_DRAFTS = 3
_PROMISING = 6.0
"""A defect within this many allowances is worth a proof."""
_SLIGHT_LEAK = 0.005
_TOLERABLE_LEAK = 0.25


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
    if plan.box.monotone:
        trial /= 16  # a wider region than needed may reach across a change of sign
    cells = cells_at(plan.mesh, mesh[:-1])
    # Just after an anchor the error is far above the tolerance, and fades quickly.
    ages = goal.timeline.ages(plan.mesh[1:])[:, None]
    local = np.where(ages < goal.times[0], 8 * draft.defect.bound * ages**draft.orders, 0.0)
    trial = np.maximum(trial, np.where(np.isfinite(local), local, 0.0)[cells])
    certificate = certify(draft.defect, mesh, trial, effort, plan.sharp)
    work = cost.of_certificate(plan.box, mesh.size, plan.basis, effort, certificate.passes)
    return replace(draft, plan=plan), mesh, certificate, work


def _leak(draft: Draft, certificate: Certificate) -> float:
    """What signals that switch add to the tube of a monotone box, as a share of its width."""
    if not draft.plan.box.monotone:
        return 0.0
    escape = certificate.radius - certificate.calm
    ended = certificate.obstacle and not (escape[-1:] < certificate.calm[-1:]).all()
    if certificate.signs is None or ended:
        return np.inf
    times, survey = certificate.edges, draft.survey
    widths = interpolate(times[1:], survey.nodes, survey.widths)[: survey.states].T
    total = np.diff(times) @ (widths + 2 * certificate.calm)
    return float(np.nan_to_num(2 * np.diff(times) @ escape / total).max())


def _best_draft(plan: Plan, goal: Goal, survey: Survey | None) -> tuple[Draft | str, float]:
    """Improve the plan until its defect is promising."""
    work, drafts = 0.0, 0
    while True:
        draft = make_draft(plan, goal, survey)
        if isinstance(draft, str):
            return draft, work
        work, drafts = work + draft.work, drafts + 1
        # Samples do not show the effect of signals, so the first proof has to.
        blind = survey is None and plan.box.signals
        if drafts == _MOST_DRAFTS or blind or worst_excess(draft, goal) <= _PROMISING:
            return draft, work
        better = refine(draft, goal)
        work += better.work
        if better.splits or better.plan.same_as(draft.plan):
            return draft, work
        plan = better.plan


@np.errstate(all="ignore")
def attempt(plan: Plan, goal: Goal, survey: Survey | None) -> Attempt:
    """Prove what a plan gives. Without a survey, make one."""
    shape = (2, len(plan.box.equations.case.quantities), goal.times.size)
    outer, inner = np.full(shape, np.inf), np.full(shape, -np.inf)
    draft, work = _best_draft(plan, goal, survey)
    if isinstance(draft, str):
        return Attempt(None, None, draft, outer, inner, plan.mesh, work)

    draft, mesh, certificate, spent = _certify(draft, goal)
    work += spent
    if _leak(draft, certificate) > _SLIGHT_LEAK and not edges.coupled(draft):
        draft, mesh, certificate, spent = _certify(
            replace(draft, plan=edges.denser(draft.plan)), goal
        )
        work += spent
    # The other way bounds the signals of a linear system closely, and those of others loosely.
    equations = plan.box.equations
    additive = traits.linear(equations) and not traits.signed_by_state(equations)
    if _leak(draft, certificate) > (_SLIGHT_LEAK if additive else _TOLERABLE_LEAK):
        fresh = attempt(draft.plan.afresh(replace(plan.box, monotone=False)), goal, survey)
        return replace(fresh, work=fresh.work + work)

    piece = Piece(draft.defect.box, draft.defect.mesh, draft.defect.curve, certificate)
    proven = goal.times <= piece.reached
    if proven.any():
        found = at_times(piece, goal.times[proven], goal.precision)
        outer[..., proven], inner[..., proven] = found.outer, found.inner
    if survey is None and plan.box.signals and proven.any():
        widths = np.nan_to_num(outer.sum(axis=0)[:, proven], posinf=0.0)
        # A first, crude proof can be far too wide at late times.
        widths = np.minimum(widths / 2, 50 * widths[:, :3].max(axis=1, keepdims=True))
        draft = replace(draft, survey=draft.survey.widened(goal.times[proven], widths))
    return Attempt(draft, piece, certificate.obstacle, outer, inner, mesh, work)
