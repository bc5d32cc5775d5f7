import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.special import erfcx

from fracbench import InputError, load
from fracbench.simulation.frequency import StateSpace, frequency_response, state_space
from fracbench.simulation.oustaloup import Oustaloup, solve_oustaloup
from fracbench.simulation.reference import solve_reference
from fracbench.simulation.samples import Samples, draw

OMEGA = np.geomspace(1e-4, 1e4, 81)


def printed_model():
    """The 11-state model of 1 / (1 + s^0.5) in Rauh and Kersten (2021), section 3."""
    a = np.diag([256, 128, 32, 8, 4, 1, 0.25, 0.125, 0.03125, 0.0078125], -1)
    a[0, :6] = [-559.71, -277.1, -76.197, -24.835, -9.9316, -2.4829]
    a[0, 6:] = [-0.77609, -0.29764, -0.067652, -0.017081, -0.0039062]
    c = [1.7692, 2.3998, 1.3484, 0.77563, 0.48601, 0.16983]
    c += [0.066826, 0.029657, 0.0073522, 0.0019502, 0.00045835]
    return StateSpace(a, 8 * np.eye(11)[0], np.array(c), 0.030653)


def test_the_papers_model_is_ours_on_the_wider_band():
    printed, case = printed_model().response(OMEGA), load("warburg")
    ours = state_space(case, "u", "y", Oustaloup(11, (1e-3, 1e3)))
    assert ours.a.shape == (11, 11)
    assert ours.response(OMEGA) == pytest.approx(printed, rel=1e-4)
    stated = frequency_response(case, "u", "y", OMEGA, Oustaloup(11, (1e-2, 1e2)))
    assert np.abs(stated - printed).max() > 0.05


def test_the_exact_response():
    found = frequency_response(load("warburg"), "u", "y", OMEGA)
    assert found == pytest.approx(1 / (1 + np.sqrt(1j * OMEGA)), rel=1e-14)


@pytest.mark.parametrize("size", [1, 4, 11, 200])
@pytest.mark.parametrize("order", [0.15, 0.9, 1.0])
def test_the_realisation_keeps_its_digits_at_any_size(scalar, size, order):
    case = scalar("u - y", order=order, parameters={"u": 1}, outputs={"flow": "u - 2*y"})
    approximation = Oustaloup(size, (1e-5, 1e5))
    expected = 1 - 2 / (1 + approximation.derivative(order, OMEGA))
    assert state_space(case, "u", "flow", approximation).response(OMEGA) == pytest.approx(expected)


def test_state_space_and_response_agree_for_mixed_orders():
    case, approximation = load("brusselator"), Oustaloup(20, (1e-6, 1e6))
    response = frequency_response(case, "B", "y", OMEGA, approximation)
    assert state_space(case, "B", "y", approximation).response(OMEGA) == pytest.approx(response)
    assert response == pytest.approx(frequency_response(case, "B", "y", OMEGA), rel=0.02)


def test_the_ripple_falls_exponentially_with_the_poles_per_decade():
    omega, sizes = np.geomspace(0.1, 10, 200), np.array([12, 24])
    ripples = [
        np.abs(Oustaloup(size, (1e-9, 1e9)).derivative(0.5, omega) / np.sqrt(1j * omega) - 1).max()
        for size in sizes
    ]
    rate = np.log(ripples[0] / ripples[1]) / np.diff(sizes / np.log(1e18))
    assert rate == pytest.approx(np.pi**2, rel=0.05)


def test_the_step_response_is_that_of_the_printed_model():
    model, times, case = printed_model(), np.array([1e-3, 0.1, 1, 10]), load("warburg")
    settled = np.linalg.solve(model.a, model.b)
    exact = [model.c @ (expm(model.a * t) @ settled - settled) + model.d for t in times]
    found = solve_oustaloup(case, Samples.of(case), times).values["y"][0]
    assert found == pytest.approx(exact, abs=5e-5)


def test_the_error_in_time_is_of_first_order_in_the_band():
    case, times = load("warburg"), np.array([0.5, 1, 2])
    errors = []
    for edge in (1e2, 1e3):
        solved = solve_oustaloup(case, Samples.of(case), times, Oustaloup(30, (1 / edge, edge)))
        errors.append(np.abs(solved.values["y"] - (1 - erfcx(np.sqrt(times)))).max())
    assert np.log10(errors[0] / errors[1]) == pytest.approx(1, abs=0.1)


def test_a_nonlinear_model_against_an_ode_solver():
    case, approximation = load("cubic-b"), Oustaloup(5, (1e-2, 1e2))
    rates, residues, feedthrough = approximation.integrator(0.85)

    def state(modes):
        roots = np.roots([1.5 * feedthrough, 0, 1, -0.75 - residues @ modes])
        return roots[np.argmin(np.abs(roots.imag))].real

    modes = solve_ivp(
        lambda t, m: -rates * m - 1.5 * state(m) ** 3, (0, 1), np.zeros(5), rtol=1e-9, atol=1e-11
    ).y[:, -1]
    found = solve_oustaloup(case, Samples.of(case), [1.0], approximation).values["z"]
    assert found[0, 0] == pytest.approx(state(modes), abs=1e-8)


@pytest.mark.parametrize("name", ["sir", "battery-pulse"])
def test_a_wide_band_approaches_each_samples_solution(name):
    case = load(name)
    samples, last = draw(case, 4), case.quantities[-1]
    found = solve_oustaloup(case, samples, [10, 60], Oustaloup(40, (1e-7, 1e5)), cells=8)
    exact = solve_reference(case, samples, [10, 60])
    assert found.values[last] == pytest.approx(exact.values[last], rel=1e-4)


@pytest.mark.parametrize(
    "make",
    [
        lambda: Oustaloup(0),
        lambda: Oustaloup(2.5),
        lambda: Oustaloup(5, (10, 1)),
        lambda: Oustaloup(5, (0, 1)),
        lambda: frequency_response(load("warburg"), "v", "y", [1]),
        lambda: frequency_response(load("warburg"), "u", "z", [1]),
        lambda: frequency_response(load("diethelm-ford-freed"), "a", "y", [1]),
    ],
)
def test_bad_input(make):
    with pytest.raises(InputError):
        make()
