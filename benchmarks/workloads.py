"""The work that is timed. Each function prepares its input, and returns the part to time."""

from __future__ import annotations

from importlib import util

import numpy as np

import fracbench
from benchmarks.measure import Work
from fracbench import Case, Tube
from fracbench.harness.containment import check_containment
from fracbench.simulation.grunwald import solve_grunwald
from fracbench.simulation.samples import draw

_ARGUMENTS = np.linspace(-50, 0, 10_000)


class MissingPeerError(Exception):
    """An optional package is not installed."""


def _need(package: str) -> None:
    if util.find_spec(package) is None:
        raise MissingPeerError(f"{package} is not installed")


def pece(steps: int = 1024) -> Work:
    """pycaputo's PECE on D^0.8 z = -2 z^3 over [0, 1]. With 1,024 steps it is the unit U."""
    _need("pycaputo")
    from pycaputo.controller import make_fixed_controller
    from pycaputo.derivatives import CaputoDerivative
    from pycaputo.fode.caputo import PECE
    from pycaputo.stepping import evolve

    def work() -> object:
        method = PECE(
            ds=(CaputoDerivative(0.8),),
            control=make_fixed_controller(1 / steps, tstart=0.0, tfinal=1.0),
            source=lambda t, z: -2 * z**3,
            y0=(np.array([1.0]),),
            corrector_iterations=1,
        )
        return list(evolve(method, dtinit=1 / steps))

    return work


def unproven_mittag_leffler() -> Work:
    _need("pymittagleffler")
    from pymittagleffler import mittag_leffler

    return lambda: mittag_leffler(_ARGUMENTS, 0.8, 1.0)


def proven_mittag_leffler() -> Work:
    return lambda: fracbench.mittag_leffler(_ARGUMENTS, 0.8, 1.0)


def tube(case: Case, step: float | None = None) -> Work:
    return lambda: fracbench.enclose(case, step=step)


def grunwald(case: Case, count: int, steps: int) -> Work:
    samples = draw(case, count)
    return lambda: solve_grunwald(case, samples, steps)


def containment(case: Case, count: int) -> Work:
    samples, enclosed = draw(case, count), fracbench.enclose(case)
    return lambda: check_containment(enclosed, samples)


def diffusion_chain(count: int) -> Case:
    """Subdiffusion along a rod with cold ends, every initial value uncertain."""
    names = ["0", *(f"x{i}" for i in range(1, count + 1)), "0"]
    states = {
        name: {"initial": [0.9, 1.1], "rhs": f"{left} - 2*{name} + {right}"}
        for left, name, right in zip(names, names[1:-1], names[2:], strict=False)
    }
    return Case.build(f"chain-{count}", order=0.7, horizon=5, states=states)


def many_inputs(count: int) -> Case:
    """One nonlinear state driven by `count` uncertain amplitudes."""
    parameters = {f"a{k}": "1 +- 5%" for k in range(1, count + 1)}
    drive = " + ".join(f"a{k}*exp(-{k}*t/{count})" for k in range(1, count + 1))
    states = {"z": {"initial": 0, "rhs": f"({drive})/{count} - z - z**3"}}
    return Case.build(f"inputs-{count}", order=0.7, horizon=2, parameters=parameters, states=states)


def finished(result: object) -> bool:
    """False for a tube that stops early, whose time would flatter."""
    return not isinstance(result, Tube) or result.complete


def quality(result: object) -> str:
    """What a tube achieved, since speed without it means nothing."""
    if not isinstance(result, Tube):
        return ""
    if not result.complete:
        return f"stops at t = {result.reached:.3g}"
    return "" if result.overestimation is None else f"overestimation {result.overestimation:.4f}"
