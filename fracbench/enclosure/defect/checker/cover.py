"""The tube of a whole case: the hull of the pieces of boxes that cover it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fracbench.arithmetic.interval import Interval
from fracbench.arithmetic.rounding import Array
from fracbench.enclosure.defect.checker.piece import Piece
from fracbench.enclosure.defect.checker.readoff import Sides
from fracbench.enclosure.tube import Extremes, InitialEnvelope

_BLOCK = 2**20
"""Coefficients held at once."""


def _blocks(piece: Piece, count: int) -> list[slice]:
    terms, degrees, _ = piece.curve[0].coefficients.shape
    size = max(16, _BLOCK // (8 * terms * degrees * len(piece.box.equations.case.quantities)))
    return [slice(first, first + size) for first in range(0, count, size)]


def at_times(piece: Piece, times: Array, precision: float, ignore: Array | None = None) -> Sides:
    """The extremes of one piece at points in time. A node counts with the cell before it."""
    cells = np.maximum(np.searchsorted(piece.certificate.edges, times) - 1, 0)
    spans = Interval.unchecked(times, times)
    parts = [
        piece.sides(
            cells[part], spans[part], precision, None if ignore is None else ignore[..., part]
        )
        for part in _blocks(piece, times.size)
    ]
    return Sides(
        *(np.concatenate(x, axis=-1) for x in zip(*(vars(p).values() for p in parts), strict=True))
    )


def _over_spans(piece: Piece, starts: Array, ends: Array, precision: float, known: Array) -> Array:
    """The larger of `known` and the outer bounds of one piece, on spans of positive length."""
    edges = piece.certificate.edges
    first = np.searchsorted(edges, starts, side="right") - 1
    counts = np.searchsorted(edges, ends) - first
    owners = np.repeat(np.arange(starts.size), counts)
    cells = np.arange(owners.size) - (np.cumsum(counts) - counts - first)[owners]
    spans = Interval.unchecked(
        np.maximum(starts[owners], edges[cells]), np.minimum(ends[owners], edges[cells + 1])
    )
    outer = known.copy()
    for part in _blocks(piece, cells.size):
        found = piece.sides(cells[part], spans[part], precision, outer[..., owners[part]]).outer
        np.maximum.at(outer.T, owners[part], found.T)
    return outer


@dataclass(frozen=True, eq=False)
class Cover:
    """The envelope and the witnesses of a tube. `precision` steers the search for extremes."""

    pieces: list[Piece]
    precision: float

    @property
    def reached(self) -> float:
        return min(piece.reached for piece in self.pieces)

    @np.errstate(all="ignore")
    def over(self, starts: Array, ends: Array) -> dict[str, Interval]:
        case = self.pieces[0].box.equations.case
        # A complete tube may be asked one float past its end, which is beyond the horizon.
        starts, ends = np.minimum(starts, self.reached), np.minimum(ends, self.reached)
        outer = np.full((2, len(case.quantities), starts.size), -np.inf)
        points = starts == ends
        for piece in self.pieces:
            if points.any():
                known = outer[..., points]
                found = at_times(piece, starts[points], self.precision, known)
                outer[..., points] = np.maximum(known, found.outer)
            if not points.all():
                spans = starts[~points], ends[~points]
                outer[..., ~points] = _over_spans(
                    piece, *spans, self.precision, outer[..., ~points]
                )
        if (initial := ends == 0).any():
            given = InitialEnvelope(case).over(starts[initial], ends[initial])
            for k, key in enumerate(case.quantities):
                exact = [-given[key].lower, given[key].upper]
                outer[:, k, initial] = np.minimum(outer[:, k, initial], exact)
        return {
            key: Interval.unchecked(0.0 - outer[0, k], outer[1, k])
            for k, key in enumerate(case.quantities)
        }

    @np.errstate(all="ignore")
    def extremes(self, times: Array) -> dict[str, Extremes]:
        case = self.pieces[0].box.equations.case
        times = np.minimum(times, self.reached)
        inner = np.full((2, len(case.quantities), times.size), -np.inf)
        ranges = case.constants() | case.disturbances
        where = {key: np.full(inner.shape, float(span.mid)) for key, span in ranges.items()}
        for piece in self.pieces:
            found = at_times(piece, times, self.precision, inner)
            better = found.inner > inner
            inner = np.where(better, found.inner, inner)
            values = piece.box.values(found.points[:, better].T)
            for key, value in values.items():
                where[key][better] = value
        return {
            name: Extremes(
                0.0 - inner[0, k],
                inner[1, k],
                {key: value[0, k] for key, value in where.items()},
                {key: value[1, k] for key, value in where.items()},
            )
            for k, name in enumerate(case.quantities)
        }
