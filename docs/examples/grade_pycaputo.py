"""Grade pycaputo's solvers against a proven tube: each error comes with proven bounds.

The problem is D^0.8 z = -2 z^3, z(0) = 1, which has no closed form.
"""

import math
import sys
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

import numpy as np
from pycaputo.controller import make_fixed_controller
from pycaputo.derivatives import CaputoDerivative
from pycaputo.events import StepCompleted
from pycaputo.fode import caputo
from pycaputo.stepping import evolve

import fracbench

# The horizon leaves room for a solver whose last step ends a rounding error after t = 1.
CASE = fracbench.Case.build(
    "cubic", order=0.8, horizon=1.01, states={"z": {"initial": 1, "rhs": "-2*z**3"}}
)
STEPS = (32, 128)

IMPLICIT = {"source_jac": lambda t, z: -6 * z**2}
SOLVERS = {
    caputo.ForwardEuler: {},
    caputo.BackwardEuler: IMPLICIT,
    caputo.L1: IMPLICIT,
    caputo.PECE: {"corrector_iterations": 1},
    caputo.Trapezoidal: IMPLICIT,
}


def solve(solver, steps):
    """The times and values of one run on [0, 1]."""
    method = solver(
        ds=(CaputoDerivative(0.8),),
        control=make_fixed_controller(1 / steps, tstart=0.0, tfinal=1.0),
        source=lambda t, z: -2 * z**3,
        y0=(np.array([1.0]),),
        **SOLVERS[solver],
    )
    done = [e for e in evolve(method, dtinit=1 / steps) if isinstance(e, StepCompleted)]
    return np.array([float(e.t) for e in done]), np.array([e.y[0] for e in done])


def error_bounds(tube, times, values):
    """Proven lower and upper bounds on |value - solution| at each time."""
    # The solution is in the tube, so this interval, rounded outward, holds the error.
    error = abs(fracbench.Interval(values) - tube.at(times)["z"])
    return error.lower, error.upper


def show(lower, upper):
    """An interval to three digits, rounded outward."""
    low = Context(3, ROUND_FLOOR).create_decimal_from_float(float(lower))
    high = Context(3, ROUND_CEILING).create_decimal_from_float(float(upper))
    return f"[{low:.2e}, {high:.2e}]"


def main():
    tube = fracbench.enclose(CASE, tolerance=1e-6)
    if not (tube.proven and tube.complete):
        sys.exit(f"no proof to the horizon: {tube.reason}")

    print(f"{'solver':14} {'steps':>5}  {'largest error':20}  {'error at t = 1':20}  order")
    unproven = []
    for solver in SOLVERS:
        finals = []
        for steps in STEPS:
            lower, upper = error_bounds(tube, *solve(solver, steps))
            finals.append((lower[-1], upper[-1]))
            order = math.log(finals[0][1] / upper[-1], STEPS[1] / STEPS[0])
            print(
                f"{solver.__name__:14} {steps:5}  {show(lower.max(), upper.max())}  "
                f"{show(*finals[-1])}  {f'{order:.2f}' if steps != STEPS[0] else ''}".rstrip()
            )
        (coarse_lower, _), (_, fine_upper) = finals
        if not fine_upper < coarse_lower:
            unproven.append(solver.__name__)
    if unproven:
        sys.exit(f"more steps are not proven to help at t = 1: {', '.join(unproven)}")
    print("For every solver, more steps are proven to give a smaller error at t = 1.")


if __name__ == "__main__":
    main()
