"""Method `defect`: attempts on boxes, refined until the tolerance is met or the budget is spent."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from fracbench.arithmetic.rounding import Array, Mask, down, up
from fracbench.arithmetic.taylor.apriori import above
from fracbench.enclosure.defect import reasons
from fracbench.enclosure.defect.checker.box import Box
from fracbench.enclosure.defect.checker.cover import Cover
from fracbench.enclosure.defect.checker.equations import Equations
from fracbench.enclosure.defect.search import cost
from fracbench.enclosure.defect.search.attempt import Attempt, attempt, follow_up
from fracbench.enclosure.defect.search.goal import Goal, Survey, interpolate
from fracbench.enclosure.defect.search.mesh import Timeline
from fracbench.enclosure.defect.search.plan import Plan
from fracbench.enclosure.defect.search.terms import first_basis
from fracbench.enclosure.tube import Tube, refusal
from fracbench.errors import InputError
from fracbench.model.case import Case

if TYPE_CHECKING:
    from fracbench.enclosure.methods import Mapper

_PATIENCE = 4
"""Rounds without progress after which refinement ends."""
_CHECKED_SHARE = 0.8
"""Of a horizon that a lost solution cuts short. The tube may be loose on the rest."""


@dataclass(frozen=True, eq=False)
class _Standing:
    """Attempts whose boxes cover the case, and how each measures up to the goal."""

    attempts: list[Attempt]
    overshoots: Array
    """At most 1 where an attempt is good enough."""
    checked: Mask
    """The times of the goal that count."""

    @property
    def reached(self) -> float:
        return min(item.reached for item in self.attempts)

    def widths(self) -> tuple[Array, Array]:
        """The outer and the inner width at [quantity, checked time]."""
        outer = np.max([item.outer for item in self.attempts], axis=0)[..., self.checked]
        inner = np.max([item.inner for item in self.attempts], axis=0)[..., self.checked]
        return up(outer[0] + outer[1]), np.maximum(down(inner[0] + inner[1]), 0.0)

    def beats(self, other: _Standing, margin: float = 0.0) -> bool:
        """Whether this gets further, or as far and closer to the goal."""
        if self.reached != other.reached:
            return self.reached > other.reached * (1 + margin / 10)
        return bool(self.overshoots.max() < other.overshoots.max() * (1 - margin))


def _stand(attempts: list[Attempt], goal: Goal, survey: Survey) -> _Standing:
    limit = min(float(item.draft.plan.mesh[-1]) if item.draft else 0.0 for item in attempts)
    if limit < goal.timeline.end:
        limit *= _CHECKED_SHARE
    checked = goal.times <= min(limit, *(item.reached for item in attempts))
    outer = np.array([item.outer[..., checked] for item in attempts])
    inner = np.max([item.inner[..., checked] for item in attempts], axis=0)
    hull = outer.max(axis=0)
    # A crude tube proves no inner width, so the survey stands in for steering.
    guessed = np.fmin(
        interpolate(goal.times[checked], survey.nodes, survey.widths), hull.sum(axis=0)
    )
    widths = np.maximum(inner.sum(axis=0), guessed / 4)
    allowed = goal.allowed(survey, widths, goal.asked[checked])
    excess = np.where(
        survey.certain[:, None],
        hull.sum(axis=0),
        hull.sum(axis=0) - np.maximum(inner.sum(axis=0), 0),
    )
    # A box is to blame where the hull fails and it takes more than half of what is allowed.
    own = 2 * np.nan_to_num(outer - inner, nan=np.inf, posinf=np.inf).max(axis=1)
    blamed = np.where(excess > allowed, np.maximum(own, excess * (own == own.max(axis=0))), 0.0)
    bounded = np.isfinite(hull.sum(axis=0))
    # An output that stays unbounded is undefined somewhere, which no overshoot measures.
    overshoots = np.where(bounded, blamed / allowed, 8.0 * np.isinf(own)).max(
        axis=(1, 2), initial=0.0
    )
    short = np.array([item.reached < limit for item in attempts])
    return _Standing(attempts, np.where(short, np.inf, overshoots), checked)


def _advance(
    task: tuple[Attempt, float], goal: Goal, survey: Survey
) -> tuple[list[Attempt], float]:
    plans, work = follow_up(*task, goal, survey)
    attempts = [attempt(plan, goal, survey) for plan in plans]
    return attempts, work + sum(item.work for item in attempts)


def _refine(
    first: Attempt, goal: Goal, survey: Survey, mapper: Mapper | None
) -> tuple[_Standing, float]:
    """The best standing that the budget allows, and the work it took."""
    best = current = _stand([first], goal, survey)
    work, idle = first.work, 0
    while current.overshoots.max() > 1 and idle < _PATIENCE:
        attempts = current.attempts
        if any(item.draft is None for item in attempts):
            break
        budget = cost.DEFAULT_BUDGET if goal.tolerance is None else cost.TOLERANCE_BUDGET
        if any(item.draft and item.draft.plan.lost for item in attempts):
            budget = cost.PARTIAL_BUDGET
        elif best.reached < goal.timeline.end:
            budget = max(budget, cost.COMPLETION_BUDGET)
        ranked = sorted(
            range(len(attempts)), key=lambda i: (-current.overshoots[i], attempts[i].reached)
        )
        failing = [i for i in ranked if current.overshoots[i] > 1]
        forecast = work + np.cumsum([2 * attempts[i].work for i in failing])
        chosen = [i for i, total in zip(failing, forecast, strict=True) if total <= budget]
        if not chosen and best.reached < goal.timeline.end and work < budget:
            chosen = failing[:1]
        if not chosen:
            break
        tasks = [(attempts[i], float(current.overshoots[i])) for i in chosen]
        step = partial(_advance, goal=goal, survey=survey)
        results = mapper(step, tasks) if mapper and len(tasks) > 1 else list(map(step, tasks))
        work += sum(spent for _, spent in results)
        kept = [item for i, item in enumerate(attempts) if i not in chosen]
        current = _stand(kept + [item for found, _ in results for item in found], goal, survey)
        idle = 0 if current.beats(best, margin=0.1) else idle + 1
        if current.beats(best) or current.overshoots.max() <= 1:
            best = current
    return best, work


def _overestimation(standing: _Standing, survey: Survey) -> float | None:
    """The largest ratio of summed outer to summed inner widths, over the uncertain quantities."""
    outer, inner = (widths[~survey.certain].sum(axis=1) for widths in standing.widths())
    ratios = above(above(outer) / inner)
    return float(ratios.max()) if ratios.size and np.isfinite(ratios).all() else None


@np.errstate(all="ignore")
def enclose_defect(
    case: Case,
    *,
    step: float | None = None,
    tolerance: float | None = None,
    times: Array | None = None,
    mapper: Mapper | None = None,
) -> Tube:
    """Guess the solutions as polynomials in time and in the uncertain constants, then prove it."""
    equations, timeline = Equations(case), Timeline.of(case)
    box = Box(equations, equations.ranges, monotone=bool(equations.disturbances))
    basis = first_basis(box)
    most = cost.most_cells(box, basis)
    if step is not None and step * most < timeline.end:
        raise InputError(
            f"step: {step:g} cuts the horizon of {case.name} into more than the {most:,} cells that "
            f"method defect allows for it. Use {1.01 * timeline.end / most:.3g} or more, or set a "
            "tolerance and leave the step to the method."
        )
    goal = Goal.of(timeline, times, tolerance, absolute=not box.variables)
    lowest = float(min(box.ranges[key].low for key in equations.order_keys))
    first = attempt(Plan(box, timeline.mesh(lowest, step), basis), goal, None)
    if first.draft is None:
        return refusal(case, "defect", *reasons.stopped(first.obstacle, 0.0))
    survey = first.draft.survey
    standing, work = _refine(first, goal, survey, mapper)

    reason = advice = None
    last = min(standing.attempts, key=lambda item: item.reached)
    complete = standing.reached == timeline.end
    if not complete:
        lost = [
            item.draft.plan.lost
            for item in standing.attempts
            if item.draft and item.draft.plan.lost
        ]
        where = min(lost, key=lambda item: item[1]) if lost else (last.obstacle, last.reached)
        reason, advice = reasons.stopped(*where, lost=bool(lost))
        if not standing.reached:
            return refusal(case, "defect", reason, advice)
    ratio = _overestimation(standing, survey)
    met = complete and standing.overshoots.max() <= 1
    if met and not survey.certain.all():
        met = ratio is not None and ratio <= 1 + goal.share
    if complete and not met:
        reason, advice = reasons.loose(ratio, float(standing.widths()[0].max()), tolerance)

    pieces = [item.piece for item in standing.attempts if item.piece]
    reached = float(case.horizon) if complete else standing.reached
    nodes = np.unique(np.concatenate([piece.mesh for piece in pieces]))
    cover = Cover(pieces, goal.precision)
    return Tube(
        case,
        "defect",
        proven=True,
        reached=reached,
        mesh=np.append(nodes[nodes < reached], reached),
        envelope=cover,
        witnesses=cover,
        reason=reason,
        advice=advice,
        tolerance=tolerance if goal.absolute else goal.share,
        tolerance_met=None if goal.absolute and tolerance is None else bool(met),
        overestimation=ratio,
        statistics={
            "boxes": len(pieces),
            "cells": max(piece.mesh.size - 1 for piece in pieces),
            "degree in time": max(piece.curve[0].coefficients.shape[1] - 1 for piece in pieces),
            "terms": max(piece.curve[0].basis.size for piece in pieces),
            "work": round(work, 3),
        },
    )
