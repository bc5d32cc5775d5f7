"""The work of each step, counted from the sizes of its arrays.

The unit is about one second of a current core. Budgets count this and not the clock, so that the
same input gives the same tube on a busy machine.
"""

from fracbench.arithmetic.taylor.basis import Basis
from fracbench.enclosure.defect.checker.box import Box
from fracbench.enclosure.defect.checker.certify import Effort

DEFAULT_BUDGET = 4.0
TOLERANCE_BUDGET = 30.0
"""When the user has set a tolerance."""
COMPLETION_BUDGET = 15.0
"""While the tube is incomplete, or too wide to be of much use."""
PARTIAL_BUDGET = 1.5
"""When a solution is lost before the horizon, so that no complete tube is to be had."""

MOST_REFINED_CELLS = 4_000
"""Refinement adds no cells to a mesh of this size."""
MOST_RESOLVENT_SIZE = 2_400
"""Cells times states. The resolvent holds about twelve square matrices of this size."""
_MOST_CELLS = 100_000
_MOST_TERMS = 260
_MOST_COEFFICIENTS = 6e6


def most_cells(box: Box, basis: Basis) -> int:
    """The most cells that a step may ask for."""
    return int(min(_MOST_CELLS, 2e6 / (basis.size * len(box.equations.states))))


def most_terms(box: Box, cells: int, degree: int) -> int:
    """The largest basis that time and memory allow."""
    unknowns = len(box.equations.states) * degree
    by_memory = min(_MOST_COEFFICIENTS / (cells * unknowns), 1e7 / unknowns**2)
    return int(min(_MOST_TERMS, by_memory))


def of_draft(box: Box, cells: int, degree: int, basis: Basis) -> float:
    """Solving, and bounding the defect."""
    equations = box.equations
    states, newton = len(equations.states), 1 if equations.linear else 3
    member = states * 2e-6 + newton * (
        1e-8 * (states * degree) ** 2 + 3e-11 * (states * degree) ** 3
    )
    products = equations.operations * degree * basis.size**1.5 * 1e-8
    cell = 1e-4 + newton * (5e-5 + 2e-6 * equations.operations) + 2 * basis.size * member + products
    return float(3e-3 + 1e-4 * equations.operations + cells * cell)


def of_certificate(box: Box, cells: int, basis: Basis, effort: Effort, passes: int) -> float:
    """Bounding the error on this many cells, and reading off the result."""
    states = len(box.equations.states)
    size = cells * states if effort == Effort.RESOLVENT else 0
    cell = 1e-4 * min(1 + effort, 2) + 1e-5 * states + 1e-8 * states**3
    each = 2e-3 + 2e-4 * box.equations.operations + cells * cell + 4e-8 * size**2
    once = 5e-3 + 1e-7 * cells * states * basis.size + 1e-7 * size**2 + 4e-11 * size**3
    return float(once + passes * each)
