"""A candidate for `checker.barrier` to verify, built cell by cell in floating point."""

import numpy as np

from fracbench.arithmetic.rounding import Array
from fracbench.enclosure.defect.checker.barrier import Memory

_MARGIN = 1e-6
"""Room for the checker's rounding terms, as a share of every term in the inequality."""
_LEAST_FORCING = 1e-150


def _inverses(diagonal: Array, matrix: Array) -> Array:
    systems = diagonal[:, :, None] * np.eye(matrix.shape[1]) - matrix
    if matrix.shape[1] == 1:
        return 1 / systems
    try:
        return np.asarray(np.linalg.inv(systems))
    except np.linalg.LinAlgError:
        return np.full(systems.shape, np.nan)


def propose(memory: Memory, orders: list[str], matrix: Array, forcing: Array) -> Array:
    """r at [cell, start or end, component], meant to satisfy D^nu r > matrix r + forcing.

    An implicit step meets the inequality at the end of a cell. Whatever is then missing inside the
    cell is made up by a jump and a further rise, whose least effect is known in advance.
    """
    cells, count = forcing.shape
    kinds = memory.kinds[:cells]
    controls = np.stack([memory.controls[key] for key in orders])
    loss = 2 * np.stack([memory.loss[key] for key in orders])
    loss += np.abs(controls).max(axis=1) * (_MARGIN + 4 * memory.relative)
    weights = controls.mean(axis=1)
    matrix = matrix + _MARGIN * np.abs(matrix)
    forcing = forcing * (1 + _MARGIN) + _LEAST_FORCING

    def inverses_for(share: float) -> Array:
        unit = np.minimum(1, memory.decay + share * memory.gain).T
        least = ((controls @ unit).min(axis=1) - loss @ unit).T
        return _inverses(least[kinds] / (1 + share), matrix)

    # A jump alone has no effect at order 1, and a rise has little at low orders.
    rising = float(
        np.max(1 - (weights @ memory.decay[kinds[-1]]) / (weights @ memory.gain[kinds[-1]]))
    )
    share = min(max(rising, 0.05), 1.0)
    correct = inverses_for(share)
    predict = _inverses((memory.gain @ weights.T)[kinds], matrix)

    r = np.empty((cells, 2, count))
    z, value = np.zeros(weights.shape), np.zeros(count)
    for i, kind in enumerate(kinds):
        decay, gain = memory.decay[kind], memory.gain[kind]
        faded, demand = decay * z, matrix[i] @ value + forcing[i]
        rise = predict[i] @ (demand - np.vecdot(weights, faded))
        after = faded + gain * rise[:, None]
        low = np.minimum(z, after)
        supply = (controls @ low[:, :, None]).min(axis=(1, 2)) - np.vecdot(
            loss, abs(z) + abs(after)
        )
        jump = correct[i] @ np.maximum(demand + np.maximum(matrix[i] @ rise, 0) - supply, 0)
        jump = np.maximum(jump, 0)
        z = after + (decay + share * gain) * jump[:, None]
        r[i, 0] = value + jump
        r[i, 1] = value = r[i, 0] + rise + share * jump
    return r
