import itertools
from fractions import Fraction

import numpy as np
import pytest

from fracbench import Case, InputError, load
from fracbench.simulation.reference import solve_reference
from fracbench.simulation.samples import Samples, draw


def table(samples):
    return np.array(list(samples.constants.values())).T


def test_the_seed_decides_the_samples():
    case = load("cubic-b")
    assert np.array_equal(table(draw(case, 30, 1)), table(draw(case, 30, 1)))
    assert not np.array_equal(table(draw(case, 30, 1)), table(draw(case, 30, 2)))


@pytest.mark.parametrize("count", [1, 2, 3, 17])
@pytest.mark.parametrize("name", ["sir", "disturbed-cubic"])
def test_samples_keep_to_the_exact_ranges(name, count):
    case = load(name)
    samples = draw(case, count)
    assert len(samples) == count
    values = samples.constants | samples.signals
    for key, bounds in (case.constants() | case.disturbances).items():
        if not bounds.is_point:
            assert bounds.low <= Fraction(values[key].min())
            assert Fraction(values[key].max()) <= bounds.high


def test_every_corner_comes_first_and_the_rest_fill_the_interior():
    points = table(draw(load("cubic-b"), 100))
    corners = set(itertools.product((-2, -1), (0.5, 1), (0.8, 0.9)))
    assert {tuple(point) for point in points[:8].round(12)} == corners
    assert np.histogram(points[8:, 2], bins=5, range=(0.8, 0.9))[0].min() >= 15


def test_disturbances_switch_and_also_rest_at_their_bounds():
    levels = draw(load("disturbed-cubic"), 40).signals["w"].round(12)
    assert (levels == 0.1).all(axis=1).any()
    assert (levels == -0.1).all(axis=1).any()
    assert (np.ptp(levels, axis=1) == 0.2).sum() >= 10


def test_a_case_without_uncertainty_has_one_sample():
    assert len(draw(load("warburg"), 50)) == 1


def test_the_extreme_corner_is_found_among_millions():
    states = {f"x{i}": {"initial": [-1, 1], "rhs": f"-x{i}"} for i in range(22)}
    mixed = " + ".join(f"{(-1) ** (i // 3)}*x{i}" for i in range(22))
    case = Case.build(order=0.7, horizon=1, states=states, outputs={"mixed": mixed})
    start = solve_reference(case, draw(case, 200), [0.0]).values["mixed"]
    assert (start.min(), start.max()) == (-22, 22)


def test_an_extreme_inside_the_box_is_found(scalar):
    parameters = {"p": [0, 1], "q": [0, 1], "r": [0, 1]}
    case = scalar("q - r - (p - 0.3)**2", initial=0, order=1, parameters=parameters)
    assert solve_reference(case, draw(case, 20), [1.0]).values["y"].max() > 1 - 1e-3


def test_drawing_survives_samples_that_blow_up(scalar):
    assert len(draw(scalar("y**2", [1e3, 2e3], horizon=50), 10)) == 10


def test_indexing_and_chosen_values():
    case = load("disturbed-cubic")
    samples = Samples.of(case, {"p": [-1.1, -1.0, -0.9]}, {"w": [0, 0.1, 0.1]}, [1, 2])
    assert [len(samples[i]) for i in (-1, slice(2), [0, 2])] == [1, 2, 2]
    assert samples[-1].constants["p"] == [-0.9]
    assert samples[0].constants["z(0)"] == [0.1]
    assert samples.jumps().tolist() == [1]
    assert samples.levels(np.array([0.99, 1.0]))["w"][:, 0].tolist() == [0, 0.1]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda case: draw(case, 0), "too few"),
        (lambda case: draw(case, 10**9), "limit"),
        (lambda case: draw(case, 5, -1), "seed"),
        (lambda case: Samples.of(case, {"q": 1}), "no 'q'"),
        (lambda case: Samples.of(case, signals={"w": [0, 0, 0]}, switches=[1]), "2 levels"),
        (lambda case: Samples.of(case, switches=[2, 1]), "increasing"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(InputError, match=message):
        make(load("disturbed-cubic"))
