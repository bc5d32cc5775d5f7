"""`fracbench verify`: its verdicts and exit statuses."""

import json

import pytest

WINDOW = ["--during", "0.99,1"]


def test_the_requirements_of_the_case_are_proven(cli):
    run = cli("verify", "cubic-a")
    assert (run.status, run.err) == (0, "")
    assert "proven     decays: z <= 0.6 for t in [0.5, 1]" in run.out
    assert "margin at least 0.0" in run.out


def test_a_violation_has_a_witness_that_enclose_replays(cli):
    options = ["--require", "z >= 0.4878", "--require", "z >= 0.4881", *WINDOW, "--format", "json"]
    run = cli("verify", "cubic-a", *options)
    document = json.loads(run.out, parse_constant=pytest.fail)
    proven, violated = document["requirements"]
    assert (run.status, document["schema"]) == (1, 1)
    assert (proven["status"], proven["witness"], proven["during"]) == ("proven", None, [0.99, 1])
    assert proven["margin"] > 0 > violated["witness"]["margin"]

    witness = violated["witness"]
    settings = [f"--set={key}={value}" for key, value in witness["values"].items()]
    replay = cli("enclose", "cubic-a", *settings, "--at", witness["time"], "--format", "json")
    assert json.loads(replay.out)["bounds"]["z"]["upper"][0] < 0.4881


def test_undecided_says_what_to_try_and_a_violation_outranks_it(cli):
    options = ["verify", "oscillator", "--method", "mittag-leffler", "--require", "x >= -5"]
    run = cli(*options)
    assert run.status == 3
    assert run.out.startswith("undecided")
    assert "What to try" in run.err
    assert cli(*options, "--require", "x <= 0.5").status == 1


def test_no_requirement_is_not_a_success(cli, tmp_path):
    path = tmp_path / "bare.toml"
    path.write_text('order = 1\nhorizon = 1\n[states.z]\ninitial = 1\nrhs = "-z"')
    run = cli("verify", path)
    assert run.status == 2
    assert '--require "z >= 0"' in run.err


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--require", "z"], "not one inequality"),
        (["--require", "y > 0"], "not defined"),
        (["--require", "z > 0", "--during", "0,2"], "outside"),
        (["--require", "z > 0", "--during", "1,0"], "reversed"),
        (["--require", "z > 0", "--during", "0,5,1"], "two ends"),
        (["--require", "z > 0", "--during", ""], "not a number"),
        (["--during", "0,1"], "--require"),
        (["--method", "published-restart"], "proves nothing"),
    ],
)
def test_bad_input(cli, options, words):
    run = cli("verify", "cubic-a", *options)
    assert (run.status, run.out) == (2, "")
    assert words in run.err
