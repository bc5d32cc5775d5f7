"""The choices behind one attempt at a proof, and the guess and defect that follow from them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from fracbench.arithmetic.interval import Interval
from fracbench.arithmetic.rounding import Array
from fracbench.arithmetic.taylor.basis import Basis
from fracbench.enclosure.defect.checker.box import Box
from fracbench.enclosure.defect.checker.certify import Effort
from fracbench.enclosure.defect.checker.defect import Defect, Guess, bound_defect
from fracbench.enclosure.defect.checker.inclusion import linearize
from fracbench.enclosure.defect.checker.kernel import cells_at
from fracbench.enclosure.defect.search import cost, terms
from fracbench.enclosure.defect.search.goal import Goal, Survey
from fracbench.enclosure.defect.search.solver import Solutions, solve
from fracbench.model.derivative import differentiate
from fracbench.model.evaluate import compile_floats
from fracbench.model.expression import Expr, name

_KEPT_SHARE = 0.95
"""Of the time until a solution is lost. The rest would cost much and prove little."""
_WORST_EXCESS = 1e8


@dataclass(frozen=True, eq=False)
class Plan:
    box: Box
    mesh: Array
    basis: Basis
    degree: int = 6
    """In time."""
    strictness: float = 1.0
    """How far below its allowance the defect is to be."""
    effort: Effort = Effort.COMPONENTWISE
    density: float = 1.0
    """Of the error mesh."""
    sharp: bool = False
    pruned: bool = False
    """Whether the basis has been fitted to the solutions yet."""
    misfit: float = np.inf
    """The defect due to theta before the basis last grew, in allowances."""
    lost: tuple[str, float] | None = None
    """Why and when the solver lost a solution, if the mesh was cut short for that."""
    depth: int = 0
    """How often the box has been halved."""

    def afresh(self, box: Box) -> Plan:
        """The same mesh for a box with other variables."""
        basis = terms.first_basis(box)
        return Plan(box, self.mesh, basis, self.degree, lost=self.lost, depth=self.depth)

    def same_as(self, other: Plan) -> bool:
        """Whether both lead to the same proof."""
        settings = ((p.box, p.basis, p.degree, p.effort, p.density, p.sharp) for p in (self, other))
        return next(settings) == next(settings) and np.array_equal(self.mesh, other.mesh)


@dataclass(frozen=True, eq=False)
class Draft:
    """A guess with its defect, and what steering needs to know of them."""

    plan: Plan
    points: Array
    solutions: Solutions
    defect: Defect
    survey: Survey
    sizes: Array
    """Of each term at [quantity, term], in allowed excesses."""
    jacobian: Interval
    regular: int
    """The leading cells on which f and its Jacobian have bounds. The rest has a zero Jacobian."""
    work: float

    @property
    def orders(self) -> Array:
        box = self.plan.box
        return np.array([float(box.ranges[key].mid) for key in box.equations.order_keys])

    def excess(self, goal: Goal, mesh: Array, bound: Array) -> tuple[Array, Array]:
        """A defect on any mesh over the two limits of `Goal.allowance`, for each cell."""
        cells = cells_at(self.plan.mesh, mesh[:-1])
        damping = np.maximum(-np.einsum("ikk->ik", self.jacobian.upper), 0)[cells]
        far, near = goal.allowance(self.survey, mesh, self.orders, damping)
        ratios = (bound * self.plan.strictness / far, bound / near)
        lasting, local = (np.fmin(ratio, _WORST_EXCESS).max(axis=1) for ratio in ratios)
        # Past a singularity the defect says nothing about the mesh.
        return lasting * (cells < self.regular), local * (cells < self.regular)


def _along(exprs: Iterable[Expr], box: Box, points: Array, solutions: Solutions) -> Array:
    """Expressions of the case at [expression, node, member]; 0 where they are undefined."""
    equations, states = box.equations, solutions.values.transpose(1, 0, 2)
    constants = {key: float(span.mid) for key, span in equations.case.parameters.items()}
    names = constants | box.values(points) | dict(zip(equations.states, states, strict=True))
    values = np.array(compile_floats(exprs)(names | {"t": solutions.mesh[:, None]}))
    return np.where(np.isfinite(values), values, 0.0)


def _magnitudes(box: Box, points: Array, solutions: Solutions, values: Array) -> Array:
    """The size of each quantity; for an output that cancels, that of the terms that do."""
    magnitudes, states = np.abs(values).max(axis=(1, 2)), box.equations.states
    for k, expr in enumerate(box.equations.case.outputs.values(), len(states)):
        slopes = _along((differentiate(expr, key) for key in states), box, points, solutions)
        largest = np.median(np.abs(slopes * values[: len(states)]).max(axis=0))
        magnitudes[k] = max(magnitudes[k], largest)
    # What is zero all along may still take on the errors of the others.
    scale = magnitudes[: len(states)].max()
    return np.asarray(np.where(magnitudes > 1e-15 * scale, magnitudes, scale))


def make_draft(plan: Plan, goal: Goal, survey: Survey | None) -> Draft | str:
    """Solve, fit and bound the defect; or say why the solver cannot start."""
    box, basis = plan.box, plan.basis
    points = terms.sample(basis)
    solutions = solve(box, points, plan.mesh, plan.degree, goal.timeline)
    if solutions.lost:
        end = float(solutions.mesh[-1])
        cells = int(np.searchsorted(solutions.mesh, _KEPT_SHARE * end))
        if not cells:
            return solutions.lost
        plan = replace(plan, lost=(solutions.lost, end))
        kept = solutions.mesh[: cells + 1], solutions.slopes[:cells], solutions.values[: cells + 1]
        solutions = Solutions(*kept, None)
    mesh = solutions.mesh
    plan = replace(plan, mesh=mesh)
    projection = terms.projection(basis, points)
    defect = bound_defect(box, Guess(mesh, basis, solutions.slopes @ projection))

    quantities = [*map(name, box.equations.states), *box.equations.case.outputs.values()]
    values = _along(quantities, box, points, solutions)
    if survey is None:
        magnitudes = _magnitudes(box, points, solutions, values)
        survey = Survey(mesh, np.ptp(values, axis=2), magnitudes, len(defect.curve))
    checked = goal.timeline.ages(mesh) >= min(goal.times[0], mesh[-1]) / 2
    sizes = np.abs(values @ projection) / goal.expected(survey, mesh)[:, :, None]

    region = Interval.stack([model.range() for model in defect.curve], axis=1)
    unbounded = replace(defect, bound=np.zeros(defect.bound.shape))
    known = linearize(unbounded, mesh, np.arange(mesh.size - 1), region).jacobian
    rest = Interval(np.zeros((mesh.size - 1 - len(known), *known.shape[1:])))
    return Draft(
        plan,
        points,
        solutions,
        defect,
        survey,
        np.nan_to_num(sizes[:, checked].max(axis=1, initial=0.0)),
        Interval.concatenate([known, rest]),
        len(known),
        cost.of_draft(box, mesh.size, plan.degree, basis),
    )
