"""Seeded samples of a case's uncertainty: corners, interior points and switching disturbances."""

from __future__ import annotations

import itertools
import math
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

from fracbench.errors import InputError
from fracbench.limits import check_samples
from fracbench.simulation.batch import Array, Samples, Trajectories
from fracbench.simulation.grunwald import solve_grunwald

if TYPE_CHECKING:
    from fracbench.model.case import Case, Range

__all__ = ["Samples", "Trajectories", "draw"]

_PIECES = 8  # A switching disturbance is constant on this many equal parts of the horizon.
_PILOT_STEPS = 128


def draw(case: Case, count: int, seed: int = 0) -> Samples:
    """`count` samples, every one within the case's exact ranges; one if nothing is uncertain.

    Corners come first, and take up to half of the batch. If there are too many, those that push
    some quantity furthest are preferred. The rest is a Latin hypercube of the interior. Every
    other sample after the corners has disturbances that switch between their bounds.
    """
    check_samples(count)
    if seed < 0:
        raise InputError(f"the seed {seed} is negative: give a whole number from 0 on")
    box = _Box(case)
    if not box.size:
        return Samples.of(case)
    random = np.random.default_rng(seed)
    corners = _corners(box, (count + 1) // 2, random)
    rest = count - len(corners)
    strata = random.permuted(np.tile(np.arange(rest), (box.size, 1)), axis=1).T
    points = np.vstack([corners, (strata + random.random(strata.shape)) / max(rest, 1)])
    signals = np.repeat(points[:, len(box.keys) :, None], _PIECES, axis=2)
    if box.disturbances:
        switching = np.arange(len(corners), count, 2)
        signals[switching] = random.integers(0, 2, signals[switching].shape)
        # Switching does most harm from a corner; the others wander within the bounds.
        points[switching[::2]] = corners[random.integers(0, len(corners), len(switching[::2]))]
        signals[switching[3::4]] = random.random(signals[switching[3::4]].shape)
    return box.samples(points, signals)


class _Box:
    """The uncertain constants, then the uncertain disturbances, as a unit cube."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self._ranges = case.constants()
        self.keys = [key for key, bounds in self._ranges.items() if not bounds.is_point]
        self.disturbances = [name for name, r in case.disturbances.items() if not r.is_point]
        self.size = len(self.keys) + len(self.disturbances)

    def samples(self, points: Array, signals: Array | None = None) -> Samples:
        """Samples at `points` by [sample, axis], with `signals` by [sample, disturbance, piece]."""
        if signals is None or not self.disturbances:
            signals = points[:, len(self.keys) :, None]
        pieces = signals.shape[2]
        return Samples.of(
            self.case,
            {key: _within(self._ranges[key], points[:, i]) for i, key in enumerate(self.keys)},
            {
                name: _within(self.case.disturbances[name], signals[:, i])
                for i, name in enumerate(self.disturbances)
            },
            [float(self.case.horizon * Fraction(k, pieces)) for k in range(1, pieces)],
        )


def _within(bounds: Range, shares: Array) -> Array:
    """Map [0, 1] onto the doubles of `bounds`, whose exact ends may lie between two doubles."""
    low, high = float(bounds.low), float(bounds.high)
    if low < bounds.low:
        low = math.nextafter(low, math.inf)
    if high > bounds.high:
        high = math.nextafter(high, -math.inf)
    return np.clip((1 - shares) * low + shares * high, low, high)


def _corners(box: _Box, room: int, random: np.random.Generator) -> Array:
    """At most `room` different corners of the unit cube."""
    if 2**box.size <= room:
        return np.array(list(itertools.product((0.0, 1.0), repeat=box.size)))
    ends = np.outer([0, 1], np.ones(box.size))
    found = np.vstack([_pushing_corners(box), ends, random.integers(0, 2, (4 * room, box.size))])
    first = np.unique(found, axis=0, return_index=True)[1]
    return found[np.sort(first)[:room]]


def _pushing_corners(box: _Box) -> Array:
    """The corners at which some quantity is highest or lowest at some time, to first order.

    Among 2^20 corners a random one is nearly as tame as the centre. The signs of the
    sensitivities, from a coarse solution, name the few that matter; the commonest come first.
    """
    shifts = np.eye(box.size) / 2
    pilot = solve_grunwald(box.case, box.samples(0.5 + np.vstack([shifts, -shifts])), _PILOT_STEPS)
    values = np.hstack([values[:, 1:] for values in pilot.values.values()])
    with np.errstate(all="ignore"):
        effects = (values[: box.size] - values[box.size :]).T
        # Effects at the level of rounding must not pick the corner, or it would vary by CPU.
        raises = effects > 1e-6 * np.abs(effects).max(axis=1, keepdims=True)
    patterns, counts = np.unique(raises, axis=0, return_counts=True)
    patterns = patterns[np.argsort(-counts, kind="stable")]
    return np.stack([patterns, ~patterns], axis=1).reshape(-1, box.size).astype(np.float64)
