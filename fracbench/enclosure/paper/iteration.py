"""The iteration on the rates, with an inclusion test, for a ladder of growing horizons.

A candidate bounds the factors z_i(t)/z_i(0) over [0, H]. It gives bounds on the rates, and these
give new bounds on the factors. If the new ones lie in the interior of the candidate, no solution
can be the first to leave it, so both bounds hold on all of [0, H].
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fracbench.arithmetic.interval import Interval
from fracbench.arithmetic.rounding import HUGE, Array, Mask
from fracbench.enclosure.paper.coordinates import Frame
from fracbench.enclosure.paper.growth import estimate_growth, growth

_EQUAL_HORIZONS = 10
_SEARCH_STEPS = 40
_PROOF_ATTEMPTS = 3
_INFLATION = 0.01
_NEAR_ZERO = 0.05


@dataclass(frozen=True, eq=False)
class Reference:
    """The reference tube: z_i(t) lies in E_nu(rates[k, i] t^nu) z_i(0) up to horizons[k]."""

    horizons: Array
    rates: Interval

    @property
    def reached(self) -> float:
        return float(self.horizons[-1])

    def rates_until(self, times: Array) -> Interval:
        """Bounds on the rates from 0 to each time, from the shortest horizon that covers it."""
        index = np.searchsorted(self.horizons, times)
        return self.rates[np.minimum(index, len(self.horizons) - 1)]


def bounded(boxes: Interval) -> Mask:
    """Whether each row is finite."""
    return np.asarray(np.isfinite(boxes.mag).all(axis=-1))


def inflate(factor: Interval, share: float = _INFLATION) -> Interval:
    """Move both ends away from 1, by a share of their logarithm and a little more."""
    with np.errstate(all="ignore"):
        return Interval.unchecked(
            np.minimum(factor.lower, 1.0) ** (1 + share) * (1 - share * 1e-7),
            np.maximum(factor.upper, 1.0) ** (1 + share) * (1 + share * 1e-7),
        )


def includes(candidate: Interval, factor: Interval) -> Mask:
    """Whether each row of factors is in the interior of its candidate.

    While the rates are bounded, a factor reaches neither 0 nor infinity, so those ends are open.
    """
    above = (candidate.lower < factor.lower) | (candidate.lower == 0)
    below = (factor.upper < candidate.upper) | (candidate.upper == np.inf)
    return np.asarray((above & below).all(axis=-1))


def search(
    rates_of: Callable[[Interval], Interval],
    scaled_time: Interval,
    order: Interval,
    states: int,
) -> tuple[Interval, Mask]:
    """Propose a candidate for each row of `scaled_time`, and say where the iteration converged."""
    candidate = inflate(Interval(np.ones((len(scaled_time), states))))
    for _ in range(_SEARCH_STEPS):
        rates = rates_of(candidate)
        alive = bounded(rates)
        factor = estimate_growth(rates, scaled_time, order)
        converged = alive & includes(candidate, inflate(factor, _INFLATION / 2))
        growing = alive & ~converged
        if not growing.any():
            break
        candidate = Interval.where(growing[:, None], inflate(factor), candidate)
    return candidate, converged


def growing_horizons(end: float, order: Interval) -> Array:
    """Equal parts of the horizon, and ever shorter ones in which t or t^nu halves."""
    shares = [
        np.arange(1, _EQUAL_HORIZONS + 1) / _EQUAL_HORIZONS,
        0.5 ** np.arange(4, 10),
        0.5 ** np.minimum(np.arange(8, 32, 2) / max(float(order.lower), 0.01), 600),
    ]
    horizons = np.unique(np.concatenate(shares) * end)
    return horizons[horizons > 0]


def prove_reference(frame: Frame, horizons: Array, order: Interval) -> Reference | None:
    """The reference tube up to the longest horizon that passes the inclusion test."""
    time = Interval(0.0, horizons)
    scaled_time = time**order
    candidate, converged = search(
        lambda factor: frame.scaled_rates(factor, time), scaled_time, order, len(frame.initial)
    )
    if not converged.any():
        return None
    time, scaled_time, candidate = time[converged], scaled_time[converged], candidate[converged]

    for _ in range(_PROOF_ATTEMPTS):
        rates = frame.scaled_rates(candidate, time)
        alive = bounded(rates)
        rates = Interval.where(alive[:, None], rates, 0.0)
        factor = growth(rates, scaled_time, order)
        alive &= (factor.upper < HUGE).all(axis=-1)
        proven = alive & includes(candidate, factor)
        if (proven == alive).all():
            break
        candidate = Interval.where((alive & ~proven)[:, None], inflate(factor), candidate)
    if not proven.any():
        return None

    # From here on every box holds all solutions, so further steps can only narrow the bounds.
    time, scaled_time, factor = time[proven], scaled_time[proven], factor[proven]
    rates = rates[proven].intersect(frame.scaled_rates(factor, time))
    factor = factor.intersect(growth(rates, scaled_time, order))
    rates = rates.intersect(frame.scaled_rates(factor, time))
    # What holds for a long horizon holds for every shorter one.
    lower = np.maximum.accumulate(rates.lower[::-1])[::-1]
    upper = np.minimum.accumulate(rates.upper[::-1])[::-1]
    return Reference(time.upper, Interval(lower, upper))


def explain_failure(frame: Frame, horizon: float, order: Interval) -> str:
    """What goes wrong first when the iteration is run for a horizon that it cannot prove."""
    time = Interval([0.0], [horizon])
    candidate, _ = search(
        lambda factor: frame.scaled_rates(factor, time), time**order, order, len(frame.initial)
    )
    if not frame.derivative(frame.scaled_states(candidate), time)[1].all():
        return "the bounds leave the domain of the right-hand side"
    # A coordinate that nears zero makes its rate unbounded both ways, so that cause comes first.
    if candidate.lower.min() < _NEAR_ZERO:
        index = int(candidate.lower.argmin())
        shifted = frame.basis is None and frame.centre.mag[index] > 0
        level = "its equilibrium value" if shifted else "zero"
        return f"the bounds on {frame.label(index)} close in on {level}, and it may pass through"
    return f"the bounds on {frame.label(int(candidate.upper.argmax()))} grow without limit"
