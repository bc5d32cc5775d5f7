"""How a set of attempts, whose boxes cover a case, measures up to the goal."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fracbench.arithmetic.rounding import Array, Mask, down, up
from fracbench.enclosure.defect.search.attempt import Attempt
from fracbench.enclosure.defect.search.goal import Goal, Survey, interpolate

_CHECKED_SHARE = 0.8
"""Of a horizon that a lost solution cuts short. The tube may be loose on the rest."""
_UNBOUNDED = 8.0
"""The overshoot of an output with no bound. It may be undefined, which no refinement mends."""


@dataclass(frozen=True, eq=False)
class Standing:
    attempts: list[Attempt]
    overshoots: Array
    """For each attempt; at most 1 where it is good enough."""
    urgencies: Array
    """For each attempt, its overshoot on average over time."""
    score: float
    """By how much the worst quantity overshoots, on average over time; 0 if the goal is met."""
    times: Array
    outer: Array
    inner: Array
    """Proven widths at [quantity, checked time]."""
    pinned: Mask
    """The quantities that are proven to be within the goal's limit on an absolute width."""

    @property
    def reached(self) -> float:
        return min(item.reached for item in self.attempts)

    def beats(self, other: Standing, margin: float = 0.0) -> bool:
        """Whether this gets further, or as far and closer to the goal."""
        if self.reached != other.reached:
            return self.reached > other.reached * (1 + min(margin, 0.01))
        return self.score < other.score * (1 - margin) or self.overshoots.max() <= 1


def stand(attempts: list[Attempt], goal: Goal, survey: Survey) -> Standing:
    """Compare the hull of the attempts with the widest inner range that any of them proves."""
    limit = min(float(item.draft.plan.mesh[-1]) if item.draft else 0.0 for item in attempts)
    if limit < goal.timeline.end:
        limit *= _CHECKED_SHARE
    checked = goal.times <= min(limit, *(item.reached for item in attempts))
    bounds = np.array([item.outer[..., checked] for item in attempts])
    attained = np.max([item.inner[..., checked] for item in attempts], axis=0)
    outer = up(bounds.max(axis=0).sum(axis=0))
    inner = np.maximum(down(attained.sum(axis=0)), 0.0)

    # A crude tube proves no inner width, so the survey stands in. It is capped so that a tube
    # within what is allowed has an inner width above it.
    guessed = interpolate(goal.times[checked], survey.nodes, survey.widths) / 4
    widths = np.maximum(inner, np.fmin(guessed, outer / (2 + 2 * goal.share)))
    allowed = goal.allowed(survey, widths, goal.asked[checked])
    excess = np.where(survey.certain[:, None], outer, outer - inner) / allowed
    excess = np.where(np.isfinite(excess), excess, _UNBOUNDED)
    # A box is to blame where the hull fails and it takes more than half of what is allowed.
    own = np.nan_to_num(2 * (bounds - attained).max(axis=1) / allowed, nan=np.inf)
    blame = np.maximum(np.minimum(own, 2 * excess), excess * (own == own.max(axis=0)))
    blame = np.where(excess > 1, blame, 0.0)
    # Times weigh in by their width, as in the reported ratio, and a little by themselves.
    weights = np.nan_to_num(allowed / allowed.sum(axis=1, keepdims=True)) + 0.01 / goal.times.size
    short = np.array([item.reached < limit for item in attempts])
    return Standing(
        attempts,
        np.where(short, np.inf, blame.max(axis=(1, 2), initial=0.0)),
        np.where(short, np.inf, (blame * weights).sum(axis=2).max(axis=1)),
        float((np.maximum(excess - 1, 0) * weights).sum(axis=1).max() if checked.any() else np.inf),
        goal.times[checked],
        outer,
        inner,
        survey.certain & (excess <= 1).all(axis=1),
    )
