"""Fixtures that every layer's tests share."""

import csv
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

DATA = Path(__file__).parent / "data"


class Reference:
    """The ranges that sampled solutions of the built-in cases reach: see data/README.md."""

    def __init__(self):
        rows = defaultdict(lambda: defaultdict(list))
        with open(DATA / "reference.csv", newline="", encoding="utf-8") as file:
            for row in csv.DictReader(file):
                values = [float(row[key]) for key in ("time", "lowest", "highest", "slack")]
                rows[row["case"]][row["quantity"]].append(values)
        # ranges[case][quantity] unpacks to the arrays times, lowest, highest, slack.
        self.ranges = {
            case: {quantity: np.array(values).T for quantity, values in quantities.items()}
            for case, quantities in rows.items()
        }

    def times(self, case_name):
        return next(iter(self.ranges[case_name].values()))[0]

    def assert_contained(self, tube):
        """Fail unless the tube holds the sampled range at every listed time that it reaches."""
        for quantity, table in self.ranges[tube.case.name].items():
            times, lowest, highest, slack = table[:, table[0] <= tube.reached]
            assert times.size, f"the tube reaches no listed time: {tube.reason}"
            bounds = tube.at(times)[quantity]
            inside = (bounds.lower <= lowest + slack) & (bounds.upper >= highest - slack)
            assert inside.all(), f"{tube.case.name}: {quantity} escapes at t = {times[~inside]}"

    def overestimation(self, tube):
        """The largest ratio, over quantities, of summed tube width to summed sampled width."""
        ratios = []
        for quantity, (times, lowest, highest, _) in self.ranges[tube.case.name].items():
            bounds = tube.at(times)[quantity]
            ratios.append(np.sum(bounds.upper - bounds.lower) / np.sum(highest - lowest))
        return float(np.max(ratios))


@pytest.fixture(scope="session")
def reference():
    return Reference()


@dataclass
class Run:
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Run the command line in this process: `cli("enclose", "cubic-a")` gives a `Run`."""
    from fracbench.cli.main import main

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Run(stop.value.code or 0, *capsys.readouterr())

    return run
