import pickle

import numpy as np
import pytest

from fracbench import Case, Interval, enclose, load, mittag_leffler
from fracbench.enclosure.paper.restart import restart_bound

pytestmark = pytest.mark.filterwarnings("error")


def linear(rate, order, horizon=2):
    states = {"z": {"initial": 1, "rhs": f"{rate}*z"}}
    return Case.build(order=order, horizon=horizon, states=states)


def exact(rate, order, times):
    return mittag_leffler(rate * Interval(times) ** str(order), str(order))


def test_the_counterexample():
    mu = restart_bound(exact(1, 0.8, 1.0).upper, 1.0, Interval("0.8"))
    assert mu == pytest.approx(0.7176, abs=1e-4)
    tube, solution = enclose(linear(1, 0.8), "published-restart", step=1), exact(1, 0.8, 1.125)
    z = tube.at(1.125)["z"]
    assert [z.lower, z.upper] == pytest.approx([3.873, 4.248], abs=1e-3)
    assert solution.mid == pytest.approx(3.751929, abs=1e-6)
    assert solution.upper < z.lower
    assert not tube.proven
    assert enclose(linear(1, 0.8), "mittag-leffler", step=1).at(1.125)["z"].overlaps(solution)


@pytest.mark.parametrize(("rate", "order"), [(1, 0.8), (-1, 0.9)])
@pytest.mark.parametrize("step", [None, 0.5, 0.1])
def test_solutions_leave_the_tube_but_only_after_a_restart(rate, order, step):
    tube = enclose(linear(rate, order), "published-restart", step=step)
    assert tube.complete
    times = np.linspace(0, 2, 401)
    inside = tube.at(times)["z"].overlaps(exact(rate, order, times))
    assert inside[times <= tube.mesh[1]].all()
    assert not inside.all()


def test_at_order_one_there_is_no_memory_to_lose():
    times = np.linspace(0, 2, 21)
    z = enclose(linear(-1, 1), "published-restart").at(times)["z"]
    assert z.overlaps(exact(-1, 1, times)).all()
    assert z.width.max() < 1e-12


def test_one_slice_is_the_plain_iteration():
    z = enclose(load("cubic-a"), "published-restart", step=1).at(1)["z"]
    assert [z.lower, z.upper] == pytest.approx([0.185, 0.930], abs=1e-3)


@pytest.mark.parametrize("name", ["cubic-a", "cubic-b", "battery-small", "warburg"])
def test_it_runs_on_the_published_cases(name, reference):
    tube = enclose(load(name), "published-restart")
    assert tube.complete
    assert not tube.proven
    reference.assert_contained(tube)


def test_a_span_holds_every_time_in_it():
    tube = pickle.loads(pickle.dumps(enclose(load("cubic-a"), "published-restart")))
    for start, end in [(0, 1), (0.1, 0.3), (0.13, 0.2), (0.2, 0.9), (0.3, 0.5)]:
        points = tube.at(np.linspace(start, end, 30))["z"]
        span = tube.over(start, end)["z"]
        assert points in span + Interval(-1e-3, 1e-3)
        assert span.width < 1.2 * (points.upper.max() - points.lower.min())


@pytest.mark.parametrize("name", ["oscillator", "brusselator", "stiff-relaxation"])
def test_refusals_and_partial_tubes_are_unproven_too(name):
    tube = enclose(load(name), "published-restart")
    assert not tube.complete
    assert not tube.proven
    assert tube.reason
