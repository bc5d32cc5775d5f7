"""One tube, put to the test."""

from __future__ import annotations

import math
import traceback
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path

import numpy as np

from fracbench.enclosure.methods import enclose
from fracbench.enclosure.tube import Tube, refusal
from fracbench.errors import InputError
from fracbench.harness.falsify.example import (
    Fault,
    Finding,
    Member,
    Probe,
    Trial,
    Verdict,
    Witness,
)
from fracbench.harness.falsify.oracle import Estimate, Ladder, Oracle, is_known
from fracbench.harness.falsify.precise import MP
from fracbench.model.case import Range

_DOUBT = 4  # A value decides only if it is this many estimated errors away from the bound.
_CONTACT = 1e-24  # An exact solution that agrees this closely with a bound lies on it.
_WITNESS_ROUNDING = 1e-11  # A tube names its witnesses only to within rounding.


@dataclass(frozen=True)
class Judgement:
    """The result of a probe. `room` is the least share of a tube's width between it and a bound."""

    result: Verdict | Finding
    exact: bool = False
    room: float = math.inf


@dataclass(frozen=True)
class _Claim:
    """The tube says that the solution has lower <= quantity <= upper at this time."""

    fault: Fault
    quantity: str
    time: float
    lower: float
    upper: float


class _MethodError(Exception):
    """The method crashed, or its result breaks the contract of a tube."""

    def __init__(self, fault: Fault, message: str) -> None:
        super().__init__(message)
        self.fault = fault


def examine(trial: Trial, probe: Probe | None) -> Verdict | Finding:
    """Make the tube and judge one example. With no probe, only making the tube is judged."""
    tube = make_tube(trial)
    if isinstance(tube, Finding):
        return tube
    if probe is None:
        return Verdict.INSIDE
    if max(probe.times) > tube.reached:
        return Verdict.REFUSED
    return Judge(trial, tube)(probe).result


def make_tube(trial: Trial) -> Tube | Finding:
    """Run the method. To refuse is its right; to raise anything else is a finding."""
    case, settings = trial.system.case, trial.settings
    try:
        tube = enclose(
            case,
            trial.method,
            step=settings.step,
            tolerance=settings.tolerance,
            times=settings.times or None,
        )
    except InputError as error:
        return refusal(case, trial.method, str(error))
    except Exception as error:
        return Finding(Fault.CRASH, trial, None, _describe_crash(error))
    if not 0 <= tube.reached <= float(case.horizon):
        return Finding(Fault.MALFORMED, trial, None, f"the tube ends at t = {tube.reached!r}")
    if not tube.complete and not tube.reason:
        return Finding(Fault.MALFORMED, trial, None, "the tube stops early and gives no reason")
    return tube


def _describe_crash(error: Exception) -> str:
    frame = traceback.extract_tb(error.__traceback__)[-1]
    where = f"{Path(frame.filename).name}:{frame.lineno} in {frame.name}"
    return f"the method raised {type(error).__name__} at {where}: {error}"


class Judge:
    """Compares what a tube claims with the solutions of its system."""

    def __init__(self, trial: Trial, tube: Tube) -> None:
        self._trial, self._tube = trial, tube
        self._oracle = Oracle(trial.system)

    def __call__(self, probe: Probe) -> Judgement:
        try:
            claims = self._outer_claims(probe)
            member = probe.solution
            if isinstance(member, Witness):
                member, claim = self._inner_claim(member, probe.times[0])
                claims.append(claim)
        except _MethodError as error:
            return Judgement(Finding(error.fault, self._trial, probe, str(error)))
        except Exception as error:
            return Judgement(Finding(Fault.CRASH, self._trial, probe, _describe_crash(error)))
        claims = [c for c in claims if c.lower > -math.inf or c.upper < math.inf]
        return self._decide(probe, member, claims)

    def _outer_claims(self, probe: Probe) -> list[_Claim]:
        spans = {(time, window) for time in probe.times for window in (0.0, probe.window)}
        times, windows = np.array(sorted({(0.0, 0.0), *spans})).T
        starts, ends = np.clip([times - windows, times + windows], 0.0, self._tube.reached)
        claims = [
            _Claim(Fault.OUTSIDE, name, *map(float, row))
            for name, bounds in self._tube.over(starts, ends).items()
            for row in zip(times, bounds.lower, bounds.upper, strict=True)
        ]
        for claim in claims:
            if not claim.lower <= claim.upper:
                bounds = f"[{claim.lower!r}, {claim.upper!r}]"
                place = f"{claim.quantity} at t = {claim.time!r}"
                raise _MethodError(Fault.MALFORMED, f"the bounds on {place} are {bounds}")
        return claims

    def _inner_claim(self, witness: Witness, time: float) -> tuple[Member, _Claim]:
        """The solution that the tube names, and the value that it is said to reach."""
        case, low = self._tube.case, witness.side == "low"
        extremes = self._tube.inner([time]).get(witness.quantity)
        value, named = (math.inf if low else -math.inf), {}
        if extremes:
            value = float((extremes.low if low else extremes.high)[0])
            named = extremes.low_at if low else extremes.high_at
        if math.isnan(value):
            raise _MethodError(
                Fault.MALFORMED, f"the inner range of {witness.quantity} at t = {time!r} is NaN"
            )
        chosen = {
            key: _snap(key, float(named[key][0]), bounds)
            if key in named and math.isfinite(value)
            else bounds.mid
            for key, bounds in (case.constants() | case.disturbances).items()
        }
        signals = {name: (chosen.pop(name),) for name in case.disturbances}
        for name, span in case.disturbances.items():
            if not span.is_point and math.isclose(signals[name][0], span.mid, abs_tol=1e-300):
                # A method may prove that some signal reaches a value, and name only the middle.
                value = math.inf if low else -math.inf
        bounds = self._tube.at([time])[witness.quantity]
        sizes = np.abs([value, bounds.lower[0], bounds.upper[0]])
        slack = _WITNESS_ROUNDING * float(sizes[np.isfinite(sizes)].max(initial=0.0))
        lower, upper = (-math.inf, value + slack) if low else (value - slack, math.inf)
        return Member(chosen, signals), _Claim(
            Fault.UNREACHED, witness.quantity, time, lower, upper
        )

    def _decide(self, probe: Probe, member: Member, claims: list[_Claim]) -> Judgement:
        """Climb the ladder with the claims that are still open. Only its top may convict."""
        ladder = self._oracle.ladder(member)
        undecidable = not any(claim.time > 0 for claim in claims)
        room = math.inf
        earlier: dict[_Claim, Estimate] = {}
        for solver in ladder.solvers:
            top = solver is ladder.solvers[-1]
            values = self._oracle.quantities(member, solver, sorted({c.time for c in claims}))
            still_open: dict[_Claim, Estimate] = {}
            for claim in claims:
                value, error = estimate = values[claim.time][claim.quantity]
                if not is_known(estimate):
                    # A solution that is lost twice is not worth the costliest attempt.
                    if claim in earlier:
                        undecidable = True
                    else:
                        still_open[claim] = estimate
                    continue
                if top and claim.time > 0 and not ladder.exact:
                    # A solver's own estimate can fail, so its last two results must agree too.
                    before = earlier[claim]
                    error += float(abs(value - before[0])) if is_known(before) else math.inf
                margin = float(min(value - claim.lower, claim.upper - value))
                contact = _CONTACT * float(abs(value))
                if margin >= _DOUBT * error - contact:
                    room = min(room, self._room(claim, margin))
                elif margin < -_DOUBT * error - contact and top:
                    finding = self._finding(probe, claim, (value, error), ladder)
                    return Judgement(finding, ladder.exact)
                elif margin >= -_DOUBT * error and error < ladder.rounding * abs(value):
                    undecidable = True
                else:
                    still_open[claim] = estimate
            claims, earlier = list(still_open), still_open
            if not claims:
                break
        verdict = Verdict.UNDECIDABLE if claims or undecidable else Verdict.INSIDE
        return Judgement(verdict, ladder.exact, room)

    def _room(self, claim: _Claim, margin: float) -> float:
        """Any sound tube touches its corners as t goes to 0, so early times count for less."""
        scale = (claim.upper - claim.lower) * math.sqrt(
            claim.time and claim.time / self._tube.reached
        )
        return margin / scale if margin > 0 and 0 < scale < math.inf else math.inf

    def _finding(self, probe: Probe, claim: _Claim, estimate: Estimate, ladder: Ladder) -> Finding:
        value, error = estimate
        miss = float(max(claim.lower - value, value - claim.upper))
        if claim.fault is Fault.OUTSIDE:
            said = f"outside the tube [{claim.lower!r}, {claim.upper!r}]"
        else:
            end = claim.upper if claim.lower == -math.inf else claim.lower
            said = f"short of the value {end:.10g} that the inner range says it reaches"
        message = (
            f"at t = {claim.time!r}, {claim.quantity} = {MP.nstr(value, 17)} is {miss:.3g} {said} "
            f"(by {ladder.name}, error about {error:.0e})"
        )
        times = probe.times if isinstance(probe.solution, Witness) else (claim.time,)
        return Finding(claim.fault, self._trial, replace(probe, times=times), message)


def _snap(key: str, value: float, bounds: Range) -> Fraction:
    """The exact constant that a witness means: an end of the range, if within rounding of one."""
    slack = 8 * math.ulp(float(max(abs(bounds.low), abs(bounds.high))))
    if not float(bounds.low) - slack <= value <= float(bounds.high) + slack:
        raise _MethodError(Fault.MALFORMED, f"a witness has {key} = {value!r}, outside {bounds}")
    ends = (end for end in (bounds.low, bounds.high) if abs(value - float(end)) <= slack)
    return next(ends, Fraction(value))
