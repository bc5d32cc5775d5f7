"""Rounds of refinement, until the goal is met or the budget is spent."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from fracbench.enclosure.defect.search import cost
from fracbench.enclosure.defect.search.attempt import Attempt, attempt
from fracbench.enclosure.defect.search.goal import Goal, Survey, interpolate
from fracbench.enclosure.defect.search.standing import Standing, stand
from fracbench.enclosure.defect.search.strategy import follow_up

if TYPE_CHECKING:
    from fracbench.enclosure.methods import Mapper

_PATIENCE = 4
"""Rounds without progress after which refinement ends."""
_USEFUL = 0.1
"""A tube that is looser than this share of its width gets the budget of an incomplete one."""


def _advance(
    task: tuple[Attempt, float], goal: Goal, survey: Survey
) -> tuple[list[Attempt], float]:
    """The attempts that replace one; none if there is nothing new to try."""
    last = task[0]
    assert last.draft is not None
    plans, work = follow_up(*task, goal, survey)
    if len(plans) == 1 and plans[0].same_as(last.draft.plan):
        return [], work
    attempts = [attempt(plan, goal, survey) for plan in plans]
    return attempts, work + sum(item.work for item in attempts)


def _budget(best: Standing, current: Standing, goal: Goal, idle: int) -> float:
    if any(item.draft and item.draft.plan.lost for item in current.attempts):
        return cost.PARTIAL_BUDGET
    complete = best.reached == goal.timeline.end
    if complete and idle >= _PATIENCE / 2:
        return cost.DEFAULT_BUDGET
    if goal.tolerance is not None:
        return cost.TOLERANCE_BUDGET
    useful = complete and best.score * goal.share <= _USEFUL
    return cost.DEFAULT_BUDGET if useful else cost.COMPLETION_BUDGET


def refine_all(
    first: Attempt, goal: Goal, survey: Survey, mapper: Mapper | None
) -> tuple[Standing, float]:
    """The best standing that the budget allows, and the work it took."""
    best = current = stand([first], goal, survey)
    work, idle, finished = first.work, 0, set[Attempt]()
    while idle < _PATIENCE and all(item.draft for item in current.attempts):
        urgency = dict(zip(current.attempts, current.urgencies, strict=True))
        failing = [
            (item, float(overshoot))
            for item, overshoot in zip(current.attempts, current.overshoots, strict=True)
            if overshoot > 1 and item not in finished
        ]
        failing.sort(key=lambda task: (-urgency[task[0]], task[0].reached))
        # Boxes that are far less to blame can wait: the inner range may yet clear them.
        failing = [task for task in failing if urgency[task[0]] >= urgency[failing[0][0]] / 4]
        budget = _budget(best, current, goal, idle)
        forecast = work + np.cumsum([2.5 * item.work for item, _ in failing])
        tasks = failing[: np.count_nonzero(forecast <= budget)]
        if not tasks and best.reached < goal.timeline.end and work < budget / 2:
            tasks = failing[:1]
        if not tasks:
            break
        step = partial(_advance, goal=goal, survey=survey)
        results = mapper(step, tasks) if mapper and len(tasks) > 1 else list(map(step, tasks))
        successors = {item: found for (item, _), (found, _) in zip(tasks, results, strict=True)}
        finished |= {item for item, found in successors.items() if not found}
        work += sum(spent for _, spent in results)
        attempts = [new for item in current.attempts for new in successors.get(item) or [item]]
        current = stand(attempts, goal, survey)
        if (current.inner > 4 * interpolate(current.times, survey.nodes, survey.widths)).any():
            # The first samples missed something, such as a jump at an uncertain time.
            survey = survey.widened(current.times, current.inner / 2)
            best, current = stand(best.attempts, goal, survey), stand(attempts, goal, survey)
        idle = 0 if current.beats(best, margin=0.1) else idle + 1
        if current.beats(best):
            best = current
    return best, work
