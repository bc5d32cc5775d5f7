"""When constant signals at the ends of their ranges bound the effect of every disturbance."""

from collections.abc import Iterable

import numpy as np

from fracbench.arithmetic.interval import Interval


def orientation(jacobian: Interval, inputs: Interval) -> list[int] | None:
    """Signs s that make the system cooperative on all cells, or None if there are none.

    The signs of the states come first, then those of the disturbances. They make s_k s_l times the
    slope of f_k by any other state or disturbance l non-negative. A state that no disturbance can
    reach is the same for all signals, so it has sign 0 and no condition.
    """
    states = jacobian.shape[1]
    slopes = Interval.concatenate([jacobian, inputs], axis=2)
    rises = np.asarray((slopes.upper > 0).any(axis=0))
    falls = np.asarray((slopes.lower < 0).any(axis=0))
    np.fill_diagonal(rises, False)
    np.fill_diagonal(falls, False)
    reached = np.arange(rises.shape[1]) >= states
    for _ in range(states):
        reached[:states] |= (rises | falls)[:, reached].any(axis=1)
    links = [
        (int(row), int(column), sign)
        for sign, table in ((1, rises), (-1, falls))
        for row, column in zip(*np.nonzero(table & reached), strict=True)
    ]
    return _colour(reached.size, map(int, np.flatnonzero(reached)), links)


def _colour(
    count: int, nodes: Iterable[int], links: list[tuple[int, int, int]]
) -> list[int] | None:
    """Signs for these nodes with s_a s_b = sign on every link (a, b, sign)."""
    signs = [0] * count
    for root in nodes:
        if signs[root]:
            continue
        signs[root], pending = 1, [root]
        while pending:
            node = pending.pop()
            for a, b, sign in links:
                other = a + b - node
                if node in (a, b) and not signs[other]:
                    signs[other] = sign * signs[node]
                    pending.append(other)
    return signs if all(signs[a] * signs[b] == sign for a, b, sign in links) else None
