"""Numbers as Rauh and Kersten print them (2021, arXiv:2101.05414), to be reproduced."""

import numpy as np

from fracbench.simulation.frequency import StateSpace

CASES = ("cubic-a", "cubic-b", "battery-small", "battery-large", "warburg")
"""The built-in cases that come from the paper."""

# fmt: off
_FIRST_ROW = [
    -559.71, -277.1, -76.197, -24.835, -9.9316, -2.4829,
    -0.77609, -0.29764, -0.067652, -0.017081, -0.0039062,
]
_SUBDIAGONAL = [256, 128, 32, 8, 4, 1, 0.25, 0.125, 0.03125, 0.0078125]
_OUTPUT_ROW = [
    1.7692, 2.3998, 1.3484, 0.77563, 0.48601, 0.16983,
    0.066826, 0.029657, 0.0073522, 0.0019502, 0.00045835,
]
# fmt: on

OUSTALOUP_MODEL = StateSpace(
    a=np.vstack([_FIRST_ROW, np.diag(_SUBDIAGONAL, k=-1)[1:]]),
    b=8.0 * np.eye(11)[0],
    c=np.array(_OUTPUT_ROW),
    d=0.030653,
)
"""The approximation of 1 / (1 + s^0.5) with 11 states."""

BATTERY_EIGENVALUES = (-0.4832, -0.0002, -0.0001)

BATTERY_BOXES = {
    "battery-small": np.array([[0.089139, 0.091348], [7.880509, 8.120525], [-9.110572, -8.890557]]),
    "battery-large": np.array([[0.079204, 0.101283], [6.800442, 9.200592], [-10.10064, -7.900495]]),
}
"""The initial boxes in eigen-coordinates."""
