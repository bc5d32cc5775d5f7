import mpmath
import numpy as np
import pytest

from fracbench import Case


@pytest.fixture
def scalar():
    """Build the case D^order y = rhs."""

    def build(rhs, initial=1, order=0.5, horizon=1, **entries):
        states = {"y": {"initial": initial, "rhs": rhs}}
        return Case.build(order=order, horizon=horizon, states=states, **entries)

    return build


@pytest.fixture
def relaxation():
    """E_order(-t^order), which solves D^order y = -y, from its series; 1 before t = 0."""

    def value(order, time):
        with mpmath.workdps(30):
            order = mpmath.mpf(order)
            z = -(mpmath.mpf(max(time, 0)) ** order)
            total, k = 0, 0
            while abs(term := z**k * mpmath.rgamma(order * k + 1)) > 1e-18:
                total, k = total + term, k + 1
            return float(total)

    return np.vectorize(value)
