"""What the tolerance asks of a tube, and what that leaves for the defect on each cell."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fracbench.arithmetic.rounding import Array, Mask
from fracbench.enclosure.defect.checker.box import Box
from fracbench.enclosure.defect.search.mesh import Timeline

DEFAULT_TOLERANCE = 0.02
DEFAULT_PRECISION = 1e-6
"""The default width in a case with no uncertainty, as a share of a quantity's largest magnitude."""

_SHARES = np.append(2.0 ** np.arange(-8, -4), np.arange(1, 17) / 16)
"""The tolerance is always checked at these shares of the horizon."""
_NARROW = 0.02
"""At those times a range counts as at least this share of its average width."""
_UNMOVED = 1e-3
"""A state that the uncertainty does not move counts as this share of its magnitude wide."""
_UNMOVED_OUTPUT = 0.1
"""The same for an output. A conserved sum gathers the errors of all its states."""
_ROUNDING = 1e-9
"""Widths below this share of a quantity's largest magnitude are rounding noise."""
_RESOLVABLE = 2.0**10
"""How many of the narrowest cells must fit between an anchor and a time that is checked."""
_LOOSEST = 0.1
"""The search aims for at least this, since a wider tube is harder to prove, not easier."""
_NEIGHBOURS = 16
"""A cell's defect is taken to last for at most this many of its widths."""


def interpolate(times: Array, nodes: Array, table: Array) -> Array:
    """Each row of a table over `nodes`, at other times."""
    return np.stack([np.interp(times, nodes, row) for row in table])


@dataclass(frozen=True, eq=False)
class Survey:
    """Rough widths of the true ranges at [quantity, node], and each quantity's magnitude."""

    nodes: Array
    widths: Array
    magnitudes: Array
    states: int

    def widened(self, times: Array, widths: Array) -> Survey:
        """The survey with at least these widths at these times."""
        wider = np.maximum(self.widths, interpolate(self.nodes, times, widths))
        return Survey(
            self.nodes, wider, np.maximum(self.magnitudes, wider.max(axis=1) / 2), self.states
        )

    @cached_property
    def certain(self) -> Mask:
        """The quantities that the uncertainty does not move."""
        shares = np.nan_to_num(self.widths.max(axis=1) / self.magnitudes)
        # What moves a conserved sum is the solver's own error.
        noise = np.where(
            np.arange(shares.size) < self.states, 0, 1e-6 * shares[: self.states].max()
        )
        return np.asarray(shares <= np.maximum(noise, _ROUNDING))


@dataclass(frozen=True, eq=False)
class Goal:
    """`tolerance` is a share of the true width, or a width if `absolute`; None is the default."""

    timeline: Timeline
    times: Array
    asked: Mask
    tolerance: float | None
    absolute: bool
    feasible: bool
    """False if a time that was asked for is closer to an anchor than any mesh can resolve."""

    @staticmethod
    def of(box: Box, timeline: Timeline, asked: Array | None, tolerance: float | None) -> Goal:
        asked = np.empty(0) if asked is None else np.minimum(asked[asked > 0], timeline.end)
        ages = timeline.ages(asked)
        # A decimal time at a jump may round to just after it. That time is checked as it is.
        resolvable = (ages >= _RESOLVABLE * timeline.finest(asked)) | np.isin(
            np.nextafter(asked, 0), timeline.anchors[1:]
        )
        feasible = bool(resolvable.all())
        times = np.unique(np.append(_SHARES * timeline.end, asked[resolvable]))
        return Goal(timeline, times, np.isin(times, asked), tolerance, not box.variables, feasible)

    @property
    def share(self) -> float:
        """The relative tolerance."""
        return DEFAULT_TOLERANCE if self.absolute or self.tolerance is None else self.tolerance

    @property
    def precision(self) -> float:
        """How closely to find the extremes of a polynomial, as a share of its width."""
        return min(self.share, DEFAULT_TOLERANCE) / 32

    def allowed(self, survey: Survey, widths: Array, strict: Mask | bool = False) -> Array:
        """By how much the tube may exceed true ranges of these widths, at [quantity, time]."""
        magnitudes = survey.magnitudes[:, None]
        if self.absolute and self.tolerance is not None:
            return np.full(widths.shape, self.tolerance)
        average = interpolate(_SHARES[4:] * survey.nodes[-1], survey.nodes, survey.widths).mean(
            axis=1
        )
        widths = np.maximum(widths, np.where(strict, 0.0, _NARROW * average[:, None]))
        relative = np.maximum(self.share * widths, _ROUNDING * magnitudes)
        certain = (DEFAULT_PRECISION if self.absolute else _UNMOVED * self.share) * magnitudes
        if not self.absolute:
            certain[survey.states :] *= _UNMOVED_OUTPUT / _UNMOVED
        return np.asarray(np.where(survey.certain[:, None], certain, relative) + 1e-100)

    def expected(self, survey: Survey, times: Array) -> Array:
        """The excess to aim for at any times, going by the survey."""
        allowed = self.allowed(survey, interpolate(times, survey.nodes, survey.widths))
        following = np.minimum(np.searchsorted(self.times, times), self.times.size - 1)
        if self.asked[following].any():
            widths = interpolate(self.times[following], survey.nodes, survey.widths)
            strict = np.minimum(allowed, self.allowed(survey, widths, strict=True))
            allowed = np.where(self.asked[following], strict, allowed)
        if self.absolute:
            return np.asarray(np.minimum(allowed, 1e-3 * survey.magnitudes[:, None] + 1e-100))
        return allowed * min(1.0, _LOOSEST / self.share)

    def allowance(
        self, survey: Survey, mesh: Array, orders: Array, damping: Array
    ) -> tuple[Array, Array]:
        """Two limits on the defect at [cell, state]: for the tolerance, and for the cell itself.

        A defect d that lasts for a time `span` moves the state by about d span^nu, less if the
        state is damped. By the next time that is checked, that has faded like t^(nu - 1). The
        error counts four times: it widens both sides of the tube and narrows the inner range.
        """
        spans = np.minimum(self.timeline.ages(mesh[1:]), _NEIGHBOURS * np.diff(mesh))
        born = mesh[1:] - spans
        following = np.minimum(np.searchsorted(self.times, mesh[1:]), self.times.size - 1)
        waited = np.minimum(self.times[following] - born, _SHARES[0] * self.timeline.end)
        felt, states = np.maximum(spans, waited), orders.size

        def response(times: Array) -> Array:
            return np.asarray(1 / (times[:, None] ** -orders + damping))

        allowed = self.expected(survey, born + felt)[:states].T
        loose = np.maximum(10 * allowed, 1e-2 * survey.magnitudes[:states])
        # The proven error fades a little more slowly than the true one.
        faded = response(felt) * (spans / felt)[:, None] ** 0.85
        return allowed / (4 * faded), loose / response(spans)
