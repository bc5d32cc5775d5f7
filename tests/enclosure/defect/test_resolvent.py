"""The resolvent's radius and reach, against the worst forcing of members of the inclusion.

Each test leaves one source of error alone, on a mesh so coarse that it matters.
"""

from dataclasses import replace

import numpy as np
import pytest

from fracbench.arithmetic.interval import Interval
from fracbench.enclosure.defect.checker import response
from fracbench.enclosure.defect.checker.inclusion import Inclusion
from fracbench.enclosure.defect.checker.pattern import Pattern
from fracbench.enclosure.defect.checker.quadrature import quadrature
from fracbench.enclosure.defect.checker.resolvent import Resolvent

ROTATION = np.array([[0.0, 1.0], [-2.0, -0.2]])
PUSH = np.array([[0.0], [1.0]])


@pytest.fixture(autouse=True)
def _small_blocks(monkeypatch):
    """Even a short mesh then has several."""
    monkeypatch.setattr(response, "_BLOCK", 5)
    with np.errstate(all="ignore"):
        yield


def inclusion(edges, centre, *, spread=0, swing=0, inputs=0, stray=0, defect=0, signal=1.0):
    cells, states = edges.size - 1, np.shape(centre)[-1]
    centre = centre + np.zeros((cells, states, states))
    inputs = inputs + np.zeros((cells, states, 1))
    return Inclusion(
        Interval(centre - spread - abs(swing), centre + spread + abs(swing)),
        Pattern(Interval(centre - spread, centre + spread), swing + 0 * centre[None]),
        Interval(inputs - stray, inputs + stray),
        defect + np.zeros((cells, states)),
        np.array([signal]),
        np.zeros(cells, dtype=bool),
        None,
    )


def bound(edges, orders, problem, nominal=None):
    rules = [quadrature(edges, order) for order in orders]
    return Resolvent(nominal or problem, rules).bound(problem)


@pytest.mark.parametrize(
    ("orders", "share"), [(("1", "1"), 0.12), (("0.9", "0.9"), 0.25), (("0.6", "1"), 0.5)]
)
def test_an_oscillator_is_bounded_closely_from_both_sides(span, linear_system, orders, share):
    edges = np.linspace(0, 4, 81)
    radius, reach = bound(edges, map(span, orders), inclusion(edges, ROTATION, inputs=PUSH))
    worst = linear_system(edges, orders, ROTATION, 3).worst(PUSH)
    assert (worst.max(axis=1) <= radius).all()
    assert (reach <= worst.min(axis=1)).all()
    assert (radius[-1] <= (1 + share) * worst[-1, -1]).all()
    assert (reach[-1] >= (1 - share) * worst[-1, -1]).all()


def test_the_harmonic_oscillator_has_its_closed_form(span):
    """For x'' = -x + w with |w| <= 1, the largest x(t) is the integral of |sin|."""
    edges = np.linspace(0, 2 * np.pi, 201)
    problem = inclusion(edges, np.array([[0.0, 1.0], [-1.0, 0.0]]), inputs=PUSH)
    radius, reach = bound(edges, [span("1")] * 2, problem)
    true = np.where(edges < np.pi, 1 - np.cos(edges), 3 + np.cos(edges))
    assert (true[1:] <= radius[:, 0]).all()
    assert (reach[:, 0] <= true[:-1]).all()
    assert 3.8 < reach[-1, 0] < radius[-1, 0] < 4.15


@pytest.mark.parametrize("seed", range(40))
def test_coarse_meshes_with_sudden_changes(span, linear_system, seed):
    random = np.random.default_rng(seed)
    states, cells = 1 + seed % 2, 7
    edges = np.cumsum([0, 1, *random.uniform(0.3, 1, cells - 1)]) / 4
    orders = random.choice(["0.3", "0.6", "0.9", "1"], states)

    def sparse(share, *shape):
        return random.normal(size=(cells, *shape)) * (random.random((cells, *shape)) < share)

    jacobian = np.clip(sparse(0.6, states, states), -0.5, 0.5) / states
    inputs, defect = sparse(0.4, states, 1), np.abs(sparse(0.3 * (seed % 3 == 0), states))
    problem = inclusion(edges, jacobian, inputs=inputs, defect=defect)
    radius, reach = bound(edges, map(span, orders), problem)
    system = linear_system(edges, orders, jacobian, 12)
    driven, forced = system.worst(inputs), system.worst(defect[:, None] * np.eye(states))
    assert ((driven + forced).max(axis=1) <= radius + 1e-12).all()
    assert (reach <= (driven - forced).min(axis=1) + 1e-12).all()
    assert np.isfinite(radius).all()


@pytest.mark.parametrize("stale", [False, True], ids=["own inverse", "inverse of the centre"])
@pytest.mark.parametrize("source", ["spread", "swing", "stray"])
def test_every_member_of_the_inclusion_is_covered(span, linear_system, source, stale):
    edges, centre = np.linspace(0, 1, 33), np.array([[0.2]])
    problem = inclusion(edges, centre, inputs=1.0, **{source: 0.4})
    nominal = inclusion(edges, centre, inputs=1.0) if stale else None
    radius, reach = bound(edges, [span("0.9")], problem, nominal)
    slope, gain = (0, 0.4) if source == "stray" else (0.4, 0)
    least, most = (
        linear_system(edges, [0.9], centre + sign * slope, 4).worst([[1 + sign * gain]])
        for sign in (-1, 1)
    )
    assert (most.max(axis=1) <= radius).all()
    assert (reach <= least.min(axis=1)).all()
    assert radius[-1] <= 1.1 * most[-1, -1]


@pytest.mark.parametrize("source", ["spread", "swing"])
def test_an_uncertain_slope_costs_as_much_as_the_defect_it_can_cause(span, source):
    edges, orders, centre = np.linspace(0, 1, 7), [span("0.6")], np.array([[0.2]])
    radius, _ = bound(edges, orders, inclusion(edges, centre, defect=1.0, **{source: 0.4}))
    same, _ = bound(edges, orders, inclusion(edges, centre, defect=1 + 0.4 * radius))
    assert radius == pytest.approx(same, rel=5e-3)


def test_the_error_of_the_quadrature_counts(span):
    edges = np.linspace(0, 1, 17)
    rule, problem = quadrature(edges, span("1")), inclusion(edges, np.zeros((1, 1)), defect=1.0)
    rule = replace(rule, mean=rule.mean / 2, error=rule.error + rule.mean / 2)
    assert (Resolvent(problem, [rule]).bound(problem)[0][:, 0] >= edges[1:]).all()


@pytest.mark.parametrize("horizon", [1e-3, 1e3])
@pytest.mark.parametrize("ends", [("0.8", "0.82"), ("0.8", "1")])
def test_every_order_of_a_range_is_covered(span, linear_system, ends, horizon):
    edges = np.linspace(0, horizon, 17)
    radius, reach = bound(edges, [span(*ends)], inclusion(edges, np.zeros((1, 1)), inputs=1.0))
    worst = [linear_system(edges, [nu], 0.0, 2).worst([[1]]) for nu in ends]
    assert (np.max(worst, axis=(0, 2)) <= radius).all()
    assert (reach <= np.min(worst, axis=(0, 2))).all()
    assert radius[-1] <= (1.2 if ends[1] == "0.82" else 1.5) * np.max(worst)


@pytest.mark.parametrize("factor", [0.99, 0.7, 0.0, -1.0, np.nan, np.inf, 1e200, "noise", "error"])
def test_a_corrupted_inverse_proves_nothing_wrong(span, linear_system, monkeypatch, factor):
    edges, invert, random = np.linspace(0, 2, 33), np.linalg.inv, np.random.default_rng(0)
    worst = linear_system(edges, [1, 1], ROTATION, 4).worst(PUSH)

    def corrupted(matrix):
        if factor == "error":
            raise np.linalg.LinAlgError
        if factor == "noise":
            return invert(matrix) + 0.01 * random.normal(size=matrix.shape)
        return factor * invert(matrix)

    monkeypatch.setattr(np.linalg, "inv", corrupted)
    radius, reach = bound(edges, [span("1")] * 2, inclusion(edges, ROTATION, inputs=PUSH))
    assert (worst.max(axis=1) <= radius).all()
    assert (reach <= worst.min(axis=1)).all()
    assert np.isfinite(radius).all() or factor not in (0.99, "noise")


def test_nothing_is_claimed_past_the_inclusion_or_the_inverse(span):
    edges, orders = np.linspace(0, 1, 13), [span("0.8")] * 2
    short, whole = (inclusion(edges[:stop], ROTATION, defect=1.0) for stop in (8, None))
    for radius, reach in (
        bound(edges, orders, short, whole),
        bound(edges[:8], orders, whole, short),
    ):
        assert np.isfinite(radius[:7]).all()
        assert (radius[7:] == np.inf).all()
        assert (reach[7:] == -np.inf).all()


@pytest.mark.parametrize("slope", [1e3, -1e3, 1e150, 1e308])
def test_cells_that_are_far_too_wide_end_the_bound(span, slope):
    edges, jacobian = np.linspace(0, 1, 13), np.zeros((12, 1, 1))
    jacobian[5:] = slope
    radius, _ = bound(edges, [span("0.5")], inclusion(edges, jacobian, defect=1.0))
    assert np.isfinite(radius[:5]).all()
    assert (radius[5:] == np.inf).all()


def test_the_floor_of_a_rounded_bound_is_not_reached(span):
    edges = np.linspace(0, 1, 9)
    problem = inclusion(edges, np.zeros((1, 1)), inputs=1e200, signal=2.0**-800)
    assert (bound(edges, [span("1")], problem)[1] <= 0).all()
