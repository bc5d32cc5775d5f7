import pickle
from itertools import pairwise

import numpy as np
import pytest
from scipy.special import erfcx

from fracbench import Case, InputError, Interval, enclose, load
from fracbench.enclosure.paper import slices
from fracbench.simulation.reference import solve_reference
from fracbench.simulation.samples import draw

pytestmark = pytest.mark.filterwarnings("error")

STEPS = [2.0**-k for k in range(6)]


def tube_of(case, **settings):
    return enclose(load(case) if isinstance(case, str) else case, "mittag-leffler", **settings)


def scalar(rhs, initial=1, order=0.8, horizon=1, **entries):
    states = {"z": {"initial": initial, "rhs": rhs}}
    return Case.build(order=order, horizon=horizon, states=states, **entries)


def holds_samples(tube):
    """Whether accurate solutions lie inside, at times off the mesh and over the spans between."""
    times = np.linspace(0, 1, 20) ** 2 * tube.reached
    solved = solve_reference(tube.case, draw(tube.case, 8, 0), times, cells=8)
    at, over = tube.at(times), tube.over(times[:-1], times[1:])
    for name, values in solved.values.items():
        slack = 10 * solved.errors[name] + 1e-9
        solutions = Interval(values - slack, values + slack)
        checks = [(at, solutions), (over, solutions[:, :-1]), (over, solutions[:, 1:])]
        if not all(bounds[name].overlaps(part).all() for bounds, part in checks):
            return False
    return True


@pytest.mark.parametrize(
    ("name", "limit"),
    [
        ("cubic-a", 18),
        ("cubic-b", 1.8),
        ("battery-small", 1.4),
        ("battery-large", 1.35),
        ("stiff-relaxation", 1.001),
        ("warburg-uncertain", 1.7),
    ],
)
def test_tubes_hold_the_reference_ranges(name, limit, reference):
    tube = tube_of(name)
    assert tube.proven
    assert tube.complete
    assert tube.reason is None
    reference.assert_contained(tube)
    assert reference.overestimation(tube) < limit


@pytest.mark.parametrize("name", ["sir", "lotka-volterra", "diethelm-ford-freed"])
def test_wide_and_partial_tubes_hold_them_too(name, reference):
    tube = tube_of(name)
    reference.assert_contained(tube)
    assert tube.complete == (tube.reason is None)


def test_warburg_is_enclosed_around_its_closed_form(reference):
    tube, times = tube_of("warburg"), np.linspace(0, 10, 23)
    y = tube.at(times)["y"]
    reference.assert_contained(tube)
    assert y.width.max() < 1e-12
    assert y.mid == pytest.approx(1 - erfcx(np.sqrt(times)), abs=1e-12)


@pytest.mark.parametrize(
    ("name", "single_slice", "finest"),
    [("cubic-a", [0.185, 0.930], 0.17), ("cubic-b", [0.082, 0.993], 0.89)],
)
def test_widths_fall_as_the_step_halves(name, single_slice, finest, reference):
    tubes = [tube_of(name, step=step) for step in STEPS]
    for tube, step in zip(tubes, STEPS, strict=True):
        reference.assert_contained(tube)
        assert np.diff(tube.mesh) == pytest.approx(step)
    ends = [tube.at(1.0)["z"] for tube in tubes]
    assert [ends[0].lower, ends[0].upper] == pytest.approx(single_slice, abs=1e-3)
    assert all(fine.width < coarse.width for coarse, fine in pairwise(ends))
    assert ends[-1].width < finest


@pytest.mark.parametrize("name", ["battery-small", "battery-large"])
def test_the_battery_needs_no_slices_and_uses_both_coordinate_systems(name, reference):
    tube = tube_of(name, step=10)
    assert tube.reached == 10
    assert tube.statistics["coordinate systems"] == 2
    reference.assert_contained(tube)
    assert tube.at(10)["voltage"].width < 0.1


def test_eigenvectors_decouple_what_the_original_coordinates_cannot():
    states = {"x": {"initial": 3, "rhs": "-2*x + y"}, "y": {"initial": 0, "rhs": "x - 2*y"}}
    tube = tube_of(Case.build(order=1, horizon=4, states=states))
    times = np.linspace(0, 4, 9)
    y = tube.at(times)["y"]
    assert y.mid == pytest.approx(1.5 * (np.exp(-times) - np.exp(-3 * times)), abs=1e-9)
    assert y.width.max() < 1e-9


@pytest.mark.parametrize(
    "case",
    [
        scalar("z*(1 - z)", [0.4, 0.5], horizon=10),
        scalar("-z**3", [-1.1, -1], order=[0.3, 0.5], horizon=3),
        scalar("-z*(1 + sin(5*t)) + w", order=1, disturbances={"w": [-0.02, 0.02]}),
        scalar("step(t - 0.3) - 0.5*sqrt(z)", 2, horizon=0.7, outputs={"o": "z*exp(-z) + t"}),
        scalar("a - tanh(z)", [1, 1.2], order=0.15, parameters={"a": [0.1, 0.2]}),
        scalar("0.001*z**2", order=[0.9, 1]),
    ],
    ids=lambda case: str(case.states["z"].rhs),
)
@pytest.mark.parametrize("step", [None, 0.13])
def test_other_models_are_enclosed_at_all_times(case, step):
    tube = tube_of(case, step=step)
    assert tube.complete
    assert holds_samples(tube)
    assert tube.at(tube.reached)["z"].width < 0.7


def test_dropping_the_memory_is_caught(monkeypatch):
    convolve = slices._convolve_up

    def forgetful(levels, kernel, parts):
        return np.vstack([convolve(row[None], kernel, parts) for row in levels])

    def last_cell():
        (box,) = tube_of("cubic-a", step=0.25).envelope.boxes
        return box.tubes[0].slices.factors[-1]

    monkeypatch.setattr(slices, "_MAX_SWEEPS", 1)
    assert 0.49 in last_cell()  # z(1)/z(0) of one solution
    monkeypatch.setattr(slices, "_convolve_up", forgetful)
    assert 0.49 not in last_cell()


@pytest.mark.parametrize(
    ("name", "why"),
    [
        ("oscillator", "through zero"),
        ("disturbed-cubic", "through zero"),
        ("brusselator", "mixed orders"),
        ("battery-pulse", "mixed orders"),
    ],
)
def test_a_refusal_says_why(name, why):
    tube = tube_of(name)
    assert tube.reached == 0
    assert why in tube.reason
    assert "defect" in tube.advice


def test_orders_are_common_only_if_they_are_the_same_number():
    def with_orders(order):
        state = {"initial": 1, "order": order}
        states = {"x": state | {"rhs": "-x"}, "y": state | {"rhs": "-y"}}
        return tube_of(Case.build(horizon=1, states=states))

    assert with_orders(0.5).complete
    assert "mixed orders" in with_orders([0.5, 0.6]).reason


@pytest.mark.parametrize(
    ("rhs", "why"),
    [("z**2", "grow without limit"), ("-1", "close in on zero"), ("sqrt(1.5 - z)", "domain")],
)
def test_the_proven_part_is_kept(rhs, why):
    tube = tube_of(scalar(rhs, horizon=5))
    assert tube.proven
    assert 0 < tube.reached == tube.mesh[-1] < 5
    assert why in tube.reason
    assert holds_samples(tube)


def test_an_undefined_start_is_refused():
    assert "undefined" in tube_of(scalar("log(z - 2)")).reason


def test_steps_that_are_too_short():
    assert "slices" in tube_of("cubic-a", step=1e-5).reason
    with pytest.raises(InputError, match="limit"):
        tube_of("cubic-a", step=1e-12)


def test_a_tolerance_splits_the_box(reference):
    tube = tube_of("warburg-uncertain", tolerance=0.35)
    reference.assert_contained(tube)
    assert tube.tolerance_met
    assert tube.statistics["boxes"] > 1
    assert 1 < tube.overestimation <= 1.35
    assert reference.overestimation(tube) < 1.35


def test_a_missed_tolerance_is_reported():
    tube = tube_of(scalar("-z**3"), tolerance=1e-9)
    assert tube.complete
    assert tube.tolerance_met is False
    assert "tolerance" in tube.reason
    assert tube.statistics["slices"] == 512
    assert holds_samples(tube)
    assert tube_of("warburg", tolerance=1e-9).tolerance_met


def test_tubes_survive_pickling():
    tube = tube_of("battery-small")
    assert pickle.loads(pickle.dumps(tube)).at([0.3, 10]) == tube.at([0.3, 10])


@pytest.mark.parametrize("rhs", ["25 - z**2", "8 - z**3", "1/z - 0.2", "exp(-z) - 0.01"])
def test_the_name_of_a_state_does_not_matter(rhs):
    states = {"share": {"initial": 6, "rhs": rhs.replace("z", "share")}}
    renamed = tube_of(Case.build(order=0.8, horizon=0.01, states=states))
    assert renamed.at(0.01)["share"] == tube_of(scalar(rhs, 6, horizon=0.01)).at(0.01)["z"]


def test_a_narrow_tube_is_not_taken_for_an_exact_one():
    # The true width is 3.9e-15, and rounding doubles it.
    tube = tube_of(scalar("-z", ["1", "1.00000000000001"]), tolerance=0.01)
    assert tube.tolerance_met is False
    assert tube.overestimation >= tube.at(1)["z"].width / 3.9e-15 > 2


@pytest.mark.parametrize(("rhs", "met"), [("-y", True), ("-y**3", False)])
def test_a_state_without_uncertainty_is_held_to_a_width(rhs, met):
    states = {"z": {"initial": [1, 2], "rhs": "-z"}, "y": {"initial": 1, "rhs": rhs}}
    tube = tube_of(Case.build(order=0.8, horizon=1, states=states), step=0.5, tolerance=1e-6)
    assert 1 <= tube.overestimation < 1 + 1e-6
    assert tube.tolerance_met is met


def test_the_tolerance_is_judged_at_named_times():
    # The output is bounded exactly, except around t = 0.3, where a term that is zero comes in.
    output = "z + step(0.01 - abs(t - 0.3))*(sin(z)**2 + cos(z)**2 - 1)"
    case = scalar("-z", [1, 2], outputs={"y": output})
    assert tube_of(case, step=1, tolerance=1e-6).tolerance_met
    assert not tube_of(case, step=1, tolerance=1e-6, times=[0, 0.3]).tolerance_met
