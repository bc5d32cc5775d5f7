"""From a draft whose defect is too large to a better plan: a finer mesh, more terms, or a split."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fracbench.arithmetic.rounding import Array, Mask
from fracbench.arithmetic.taylor.basis import Basis
from fracbench.enclosure.defect.checker.defect import Guess, bound_defect
from fracbench.enclosure.defect.checker.radau import HIGHEST_DEGREE
from fracbench.enclosure.defect.search import cost
from fracbench.enclosure.defect.search.goal import Goal
from fracbench.enclosure.defect.search.plan import Draft, Plan
from fracbench.enclosure.defect.search.solver import solve
from fracbench.enclosure.defect.search.terms import Forecast, superposed

_MOST_PASSES = 8
_TIME_SHARE = 0.3
"""Of the allowance, for the defect of one member. The whole box has up to three times that."""
_WAKE = 3
"""Cells from an anchor whose defect is mostly that of the first."""


@dataclass(frozen=True, eq=False)
class Refinement:
    plan: Plan
    split: bool
    """Whether more terms will not do, so that the box has to be split."""
    work: float


def _wake(goal: Goal, mesh: Array) -> Mask:
    return np.asarray(np.convolve(goal.timeline.starts(mesh), np.ones(_WAKE))[: mesh.size - 1] > 0)


def _stuck(goal: Goal, mesh: Array) -> Mask:
    """The cells whose defect comes from one that is as narrow as floats allow."""
    narrow = np.diff(mesh) < 2 * goal.timeline.finest(mesh[:-1])
    return np.asarray(np.convolve(narrow, np.ones(4 * _WAKE))[: mesh.size - 1] > 0)


def worst_excess(draft: Draft, goal: Goal) -> float:
    """The largest defect that refinement can still lower, in allowances."""
    mesh = draft.plan.mesh
    excess = np.maximum(*draft.excess(goal, mesh, draft.defect.bound))
    return float(excess[~_stuck(goal, mesh)].max(initial=0.0))


def _finer(
    draft: Draft, goal: Goal, mesh: Array, degree: int, lasting: Array, local: Array
) -> tuple[Array, int]:
    """A mesh and a degree that should bring both excesses below 1."""
    timeline = goal.timeline
    starts, wake = timeline.starts(mesh), _wake(goal, mesh)
    excess = np.where(wake | _stuck(goal, mesh), 0.0, np.maximum(lasting, local))
    if degree < HIGHEST_DEGREE and (excess > 4).sum() > max(8, 0.3 * excess.size) > 0:
        degree, excess = degree + 2, excess / 30
    # A jump in slope shows on the cell after the one that causes it.
    excess[:-1] = np.maximum(excess[:-1], np.where(wake[:-1], 0.0, excess[1:] / 4))
    parts = np.where(excess > 1, np.minimum((1.5 * excess) ** (1 / (degree - 1)), 6), 1.0)

    levels = np.maximum(np.log2(lasting), np.log2(local) / draft.orders.min())
    levels = np.where(wake & (levels > 0), np.minimum(levels + 1, 30), 0.0)
    padded = np.append(levels, np.zeros(_WAKE))
    levels = np.max([padded[k : k + levels.size] for k in range(_WAKE)], axis=0)
    graded = timeline.graded(mesh, np.where(starts, levels, 0.0))
    finer = np.union1d(graded, timeline.refined(mesh, parts))
    # Two ways of cutting one cell can leave a sliver between them.
    return (finer if finer.size <= cost.MOST_REFINED_CELLS else graded), degree


def _adapt_time(draft: Draft, goal: Goal, total: tuple[Array, Array]) -> tuple[Plan, Array, float]:
    """Refine for the least resolved member alone. Also returns its excess on the draft's mesh."""
    plan, slopes = draft.plan, draft.solutions.slopes
    roughness = (
        np.abs(slopes[:, -1])
        / goal.expected(draft.survey, plan.mesh[1:]).T[:, : slopes.shape[2], None]
    )
    member = int(roughness[~_wake(goal, plan.mesh)].sum(axis=(0, 1)).argmax())
    box, basis = plan.box.at(draft.points[member]), Basis(np.zeros((1, 0), dtype=np.int64))
    mesh, degree, slopes, work = plan.mesh, plan.degree, slopes[..., member : member + 1], 0.0
    for passes in range(_MOST_PASSES):
        work += cost.of_draft(box, mesh.size, degree, basis)
        bound = bound_defect(box, Guess(mesh, basis, slopes)).bound
        lasting, local = draft.excess(goal, mesh, bound / _TIME_SHARE)
        if not passes:
            first = np.maximum(lasting, local)
            wake = _wake(goal, mesh)
            lasting, local = (
                np.where(wake, np.maximum(*pair), pair[0])
                for pair in zip((lasting, local), total, strict=True)
            )
        finer, higher = _finer(draft, goal, mesh, degree, lasting, local)
        if finer.size == mesh.size and higher == degree:
            break
        mesh, degree = finer, higher
        if max(lasting.max(), local.max()) < 4:
            break
        solutions = solve(box, np.zeros((1, 0)), mesh, degree, goal.timeline)
        if solutions.lost:
            break
        mesh, slopes = solutions.mesh, solutions.slopes
    return replace(plan, mesh=mesh, degree=degree), first, work


def refine(draft: Draft, goal: Goal, misfit: float = 0.0) -> Refinement:
    """Lower the defect to its allowance, and the terms left out by the factor `misfit` at least."""
    old = draft.plan
    total = draft.excess(goal, old.mesh, draft.defect.bound)
    plan, in_time, work = _adapt_time(draft, goal, total)
    if not old.basis.variables:
        return Refinement(plan, False, work)

    # Where one member has a large defect itself, the part due to theta cannot be told.
    excess = np.maximum(*total)
    clear = (
        ((in_time < 1) | (excess > 4 * in_time)) & ~_wake(goal, old.mesh) & ~_stuck(goal, old.mesh)
    )
    in_theta = np.where(clear, excess - in_time, 0.0)
    misfit = max(misfit, float(in_theta.max()))
    forecast = Forecast(old.box, old.basis, draft.sizes)
    omitted = forecast.omitted()
    if misfit < 0.5 and (old.pruned or omitted * old.strictness < 0.1):
        return Refinement(plan, False, work)

    if misfit >= 0.5:
        plan = replace(plan, mesh=_for_series(draft, goal, plan.mesh, in_theta))
    target = omitted / (3 * misfit) if misfit >= 0.5 else 0.05 / old.strictness
    most = cost.most_terms(old.box, plan.mesh.size, plan.degree)
    basis = forecast.basis_omitting(target, most, prune=not old.pruned)
    helped = misfit / old.strictness < old.misfit / 2
    if basis is None or not helped or (old.pruned and basis.size == old.basis.size):
        return Refinement(replace(plan, misfit=np.inf), True, work)
    plan = replace(
        plan, basis=basis, pruned=True, misfit=misfit / old.strictness if old.pruned else np.inf
    )
    return Refinement(plan, False, work)


def _for_series(draft: Draft, goal: Goal, mesh: Array, excess: Array) -> Array:
    """Halve the cells where a kink or a series may suffer more from time than from theta."""
    old = draft.plan.mesh
    if draft.plan.box.equations.polynomial or mesh.size > cost.MOST_REFINED_CELLS:
        return mesh
    moving = np.zeros(excess.size, dtype=np.bool_)
    for model in draft.defect.curve:
        sizes = np.abs(model.coefficients)
        moving |= sizes[0, 1:].sum(axis=0) > 0.25 * sizes[1:].sum(axis=(0, 1))
    cells = np.searchsorted(old, mesh[:-1], side="right") - 1
    whole = np.diff(mesh) == np.diff(old)[cells]
    return goal.timeline.refined(mesh, np.where(whole & (moving & (excess > 1))[cells], 2.0, 1.0))


def split(draft: Draft, plan: Plan, *, curved: bool) -> list[Plan]:
    """Halve the variable with the most curvature, or else with the most influence."""
    box = plan.box
    forecast = Forecast(box, draft.plan.basis, draft.sizes)
    scores = forecast.influence()
    if curved:
        scores = forecast.curvature() + 1e-6 * scores
    free = [j for j, key in enumerate(box.variables) if key not in box.equations.disturbances]
    useful = [j for j in free if j not in superposed(box)]
    if not useful:
        return [plan]
    key = box.variables[max(useful, key=scores.__getitem__)]
    return [replace(plan, box=half) for half in box.halves(key)]
