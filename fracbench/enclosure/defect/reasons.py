"""What method `defect` tells the user when it falls short: the reason, and what to try."""

from fracbench.arithmetic.printing import format_upper

_SHORTEN = "shorten the horizon or narrow the uncertain ranges"

_LOST = {
    "blow-up": "a solution or its slope appears to blow up near t = {time:.4g}",
    "domain": "a solution appears to leave the domain of the right-hand side near t = {time:.4g}",
}
_OBSTACLES = {
    "growth": ("the bound on the error grows too fast after t = {time:.4g}", _SHORTEN),
    "domain": (
        "the right-hand side may be undefined just after t = {time:.4g}",
        "keep the arguments of log, sqrt and powers positive and divisors away from 0, or "
        + _SHORTEN,
    ),
    "slope": (
        "the right-hand side has no bounded slope just after t = {time:.4g}, "
        "so the solution may not be unique",
        "move the state off the singularity, or smooth it, as in sqrt(abs(x) + 1e-9)",
    ),
    "defect": (
        "the right-hand side has no finite bound just after t = {time:.4g}",
        "remove the singularity from the right-hand side, or " + _SHORTEN,
    ),
}


def lost(cause: str | None, time: float) -> tuple[str, str]:
    """For a solution that the solver could not follow."""
    return _LOST[cause or "blow-up"].format(time=time), f"check the model, or {_SHORTEN}"


def stopped(obstacle: str | None, time: float) -> tuple[str, str]:
    """For a proof that ends before its guess does."""
    reason, advice = _OBSTACLES[obstacle or "growth"]
    return reason.format(time=time), advice


def loose(ratio: float | None, width: float, share: float, *, asked: bool) -> tuple[str, str]:
    """For a complete tube that misses its tolerance: `share`, which the user may have `asked`."""
    if ratio is None:
        proven = f"its largest checked width is {format_upper(width, 3)}"
    else:
        proven = f"overall at most {format_upper(ratio, 5)} times as wide as the true range"
        if ratio <= 1 + share:
            proven += ", but not proven that tight at every checked time"
    reason = f"refinement ended before the tolerance was met: the tube is proven, and {proven}"
    if asked:
        return reason, f"loosen the tolerance, or {_SHORTEN}"
    return reason, f"set a tolerance, which raises the budget, or {_SHORTEN}"
