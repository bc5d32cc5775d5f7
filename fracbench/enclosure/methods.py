"""The one entry point to the methods. Importing it is cheap: each method loads on first use."""

from __future__ import annotations

import difflib
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from fracbench import limits
from fracbench.errors import InputError

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from fracbench.arithmetic.rounding import Array
    from fracbench.enclosure.tube import Tube
    from fracbench.model.case import Case

METHODS = ("defect", "mittag-leffler", "published-restart")
DEFAULT_METHOD = "defect"

Mapper = Callable[[Callable[[Any], Any], list[Any]], list[Any]]


def enclose(
    case: Case,
    method: str = DEFAULT_METHOD,
    *,
    step: float | None = None,
    tolerance: float | None = None,
    times: ArrayLike | None = None,
    mapper: Mapper | None = None,
) -> Tube:
    """Bound every solution of `case` at every time of its horizon.

    Where no proof is found, the tube holds the part that was proven and the reason: check
    `tube.complete`.

    Args:
        case: The model, from `load` or `Case.build`.
        method: "defect", "mittag-leffler" or "published-restart" (which proves nothing).
        step: The largest cell of the time mesh. By default the method chooses.
        tolerance: Refine until the tube is at most 1 + tolerance times as wide as the true
            range. For a case with no uncertainty it is an absolute width.
        times: Further times at which the tolerance must hold.
        mapper: `mapper(function, items)` returns the list of `function(item)`; pass one to
            enclose sub-boxes in parallel.

    Raises:
        InputError: An argument is invalid.
    """
    check_case(case)
    check_method(method)
    step = _positive("step", step)
    if step is not None:
        limits.check_step(step, case.horizon)
    tolerance = _positive("tolerance", tolerance)
    checked_times = _times(case, times)

    if method == "defect":
        from fracbench.enclosure.defect.engine import enclose_defect

        return enclose_defect(
            case, step=step, tolerance=tolerance, times=checked_times, mapper=mapper
        )
    if method == "mittag-leffler":
        from fracbench.enclosure.paper.method import enclose_mittag_leffler

        return enclose_mittag_leffler(case, step=step, tolerance=tolerance, times=checked_times)
    if tolerance is not None:
        raise InputError(
            "published-restart does not refine, so it takes no tolerance: set the step instead"
        )
    from fracbench.enclosure.paper.restart import enclose_published_restart

    return enclose_published_restart(case, step=step)


def check_case(case: object) -> None:
    """Raise InputError unless `case` is a Case."""
    from fracbench.model.case import Case

    if not isinstance(case, Case):
        raise InputError(
            f"a Case is needed, not {type(case).__name__}: "
            "get one from fracbench.load(name_or_path) or fracbench.Case.build(...)"
        )


def check_method(method: str) -> None:
    """Raise InputError unless `method` is one of METHODS."""
    if method not in METHODS:
        close = difflib.get_close_matches(str(method).lower(), METHODS, n=1)
        hint = f"did you mean {close[0]!r}? The" if close else "the"
        raise InputError(f"unknown method {method!r}: {hint} methods are {', '.join(METHODS)}")


def _positive(setting: str, value: float | None) -> float | None:
    if value is None:
        return None
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not 0 < number < math.inf:
        raise InputError(f"the {setting} must be a positive number, such as 0.01, not {value!r}")
    return number


def _times(case: Case, times: ArrayLike | None) -> Array | None:
    import numpy as np

    if times is None:
        return None
    try:
        checked = np.unique(np.asarray(times, dtype=np.float64))
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"times must be numbers, such as [0.5, 1], not {times!r}") from None
    limits.check_times(checked.size)
    horizon = float(case.horizon)
    outside = checked[~((checked >= 0) & (checked <= horizon))]
    if outside.size:
        raise InputError(
            f"t = {float(outside[0])!r} is outside the horizon of {case.name}: "
            f"ask for times from 0 to {horizon!r}, or lengthen the horizon"
        )
    return checked if checked.size else None
