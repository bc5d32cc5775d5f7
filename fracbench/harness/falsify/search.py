"""One round of the search: Hypothesis draws tubes, and for each tube, solutions and times.

A tube costs far more than a solution, so the two levels are separate runs of Hypothesis. Each is
steered by `target` towards the examples that leave the least room.
"""

from __future__ import annotations

import hashlib
import math
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar

import hypothesis
from hypothesis import HealthCheck, Phase, Verbosity
from hypothesis import strategies as st

from fracbench.enclosure.tube import Tube
from fracbench.harness.falsify.example import Finding, Probe, System, Trial, Verdict
from fracbench.harness.falsify.judge import Judge, make_tube
from fracbench.harness.falsify.probes import probes, trials
from fracbench.harness.falsify.shrink import Budget, shrink
from fracbench.harness.falsify.systems import KINDS, scalar_systems
from fracbench.model.case import Case

Value = TypeVar("Value")

GENERATORS: dict[str, Callable[[], st.SearchStrategy[System]]] = {"scalar": scalar_systems, **KINDS}

# Hypothesis draws its first ten examples afresh, and steers or mutates those that follow.
TUBES_PER_ROUND = 14
PROBES_PER_TUBE = 36
_FEWEST_PROBES = 6
# A tube that leaves its first probes this much room is dropped for the next.
_FIRST_PROBES, _AMPLE_ROOM = 8, 0.1
_MOST_UNDECIDABLE = 4  # So is one too thin for the reference solver: these probes cost the most.
_SHORTEST_REACH = 1e-3  # A tube that covers less of the horizon counts as a refusal.


@dataclass(frozen=True)
class Source:
    """Where systems come from: the given cases or, with none, the generator called `name`."""

    name: str
    cases: tuple[Case, ...] = ()

    def systems(self) -> st.SearchStrategy[System]:
        """The strategy that draws them."""
        return st.sampled_from(self.cases).map(System) if self.cases else GENERATORS[self.name]()

    @property
    def most_probes(self) -> int:
        """Probes for one tube. A scalar system has one solution, so another tube tells more."""
        return _FEWEST_PROBES if self == Source("scalar") else PROBES_PER_TUBE


@dataclass(frozen=True)
class Round:
    """A piece of work that depends on nothing else: it decides at most `quota` examples."""

    source: Source
    method: str
    seed: int
    quota: int
    skip_simplest: bool = False
    shrinks: int = 0
    known: frozenset[int] = frozenset()
    """The examples that earlier rounds decided. They do not count again."""


@dataclass
class Tally:
    """What was tried. Examples and tubes are kept by digest, so that none is counted twice."""

    decided: set[int] = field(default_factory=set)
    exact: set[int] = field(default_factory=set)
    """The decided examples whose solution is known exactly."""
    undecidable: set[int] = field(default_factory=set)
    tubes: set[int] = field(default_factory=set)
    partial: set[int] = field(default_factory=set)
    """The tubes that stop before the horizon."""
    refused: dict[int, str] = field(default_factory=dict)
    """The reason for each tube that gets next to nowhere."""

    def add(self, other: Tally) -> None:
        """Include the counts of `other`."""
        for name, entries in vars(self).items():
            entries.update(getattr(other, name))

    def reasons(self) -> list[tuple[str, int]]:
        """The reasons for refusal, commonest first."""
        return Counter(self.refused.values()).most_common()


def digest(*parts: object) -> int:
    """A hash that is the same in every process."""
    return int.from_bytes(hashlib.blake2b(repr(parts).encode(), digest_size=8).digest())


class _Falsified(AssertionError):
    """Tells Hypothesis that an example failed."""


class _Stop(BaseException):
    """Ends a run of Hypothesis at once: it would take an `Exception` for a failure."""


def _explore(
    strategy: st.SearchStrategy[Value], test: Callable[[Value], float], count: int, seed: int
) -> None:
    """Call `test` on `count` values, steering towards those for which it returns least."""

    @hypothesis.seed(seed)
    @hypothesis.settings(
        hypothesis.settings.get_profile("default"),
        max_examples=count,
        database=None,
        deadline=None,
        phases=(Phase.generate, Phase.target, Phase.shrink),
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
        verbosity=Verbosity.quiet,
    )
    @hypothesis.given(strategy)
    def run(value: Any) -> None:
        room = test(value)
        hypothesis.target(-math.log(min(max(room, 1e-300), 1e3)))

    with suppress(_Stop, _Falsified):
        run()


def run_round(plan: Round) -> tuple[Tally, Finding | None]:
    """Search until the quota is decided, the round's tubes are spent, or a fault is found."""
    search = _Search(plan)
    tubes = TUBES_PER_ROUND * PROBES_PER_TUBE // plan.source.most_probes
    _explore(trials(plan.source.systems(), plan.method), search.visit, tubes, plan.seed)
    return search.tally, search.finding and shrink(search.finding, Budget(plan.shrinks))


class _Search:
    def __init__(self, plan: Round) -> None:
        self.plan = plan
        self.tally = Tally()
        self.finding: Finding | None = None
        self._skip = plan.skip_simplest
        self._budget: Budget | None = None
        self._results: dict[str, Finding | float] = {}

    def visit(self, trial: Trial) -> float:
        """Test one tube, and return the least room that it left. After a finding this shrinks."""
        key = trial.key
        if self._skip:
            # Hypothesis starts every run with the same system.
            self._results[key], self._skip = math.inf, False
        if key not in self._results:
            if self._budget is None:
                self._results[key] = self._test(trial, self.tally, self.plan.quota)
            elif self._budget.spend():
                self._results[key] = self._test(trial, Tally(), PROBES_PER_TUBE)
            else:
                raise _Stop
        result = self._results[key]
        if isinstance(result, Finding):
            if self.finding is None:
                self.finding, self._budget = result, Budget(self.plan.shrinks)
            if result.fault is not self.finding.fault:
                return math.inf
            self.finding = min(result, self.finding, key=lambda found: len(found.trial.key))
            raise _Falsified
        if self.finding is None and len(self.tally.decided) >= self.plan.quota:
            raise _Stop
        return result

    def _test(self, trial: Trial, tally: Tally, quota: int) -> Finding | float:
        tube, name = make_tube(trial), digest(trial.key)
        if isinstance(tube, Finding):
            return tube
        if tube.reached < _SHORTEST_REACH * tube.case.horizon:
            tally.refused[name] = tube.reason or ""
            return math.inf
        tally.tubes.add(name)
        if not tube.complete:
            tally.partial.add(name)
        return self._probe(trial, tube, tally, quota)

    def _probe(self, trial: Trial, tube: Tube, tally: Tally, quota: int) -> Finding | float:
        judge, name = Judge(trial, tube), digest(trial.key)
        rooms: dict[int, float] = {}
        findings: list[Finding] = []
        patience = len(tally.undecidable) + _MOST_UNDECIDABLE

        def ask(probe: Probe) -> float:
            example = digest(name, probe)
            if example not in rooms:
                judgement = judge(probe)
                rooms[example] = judgement.room
                if judgement.result is Verdict.UNDECIDABLE:
                    tally.undecidable.add(example)
                elif example not in self.plan.known:
                    tally.decided.add(example)
                    tally.exact.update([example] if judgement.exact else [])
                if isinstance(judgement.result, Finding):
                    findings.append(judgement.result)
            ample = len(rooms) >= _FIRST_PROBES and min(rooms.values()) > _AMPLE_ROOM
            spent = len(tally.decided) >= quota or len(tally.undecidable) >= patience
            if findings or ample or spent:
                raise _Stop
            return rooms[example]

        # A small quota is still spread over several tubes.
        spread = min(max(quota // 5, _FEWEST_PROBES), self.plan.source.most_probes)
        count = spread if self._budget is None else quota
        _explore(probes(trial.system, tube), ask, count, digest(self.plan.seed, name))
        return findings[0] if findings else min(rooms.values())
