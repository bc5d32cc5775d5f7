"""Publishing a report: all or nothing, and never another file."""

import itertools
import json
import os
import signal

import pytest

from fracbench.errors import InputError
from fracbench.report.folder import MANIFEST, publish

OLD = {"report.md": b"old", "tables/a.csv": b"old a", "figures/gone.png": b"old picture"}
NEW = {"report.md": b"new", "tables/a.csv": b"new a", "tables/b.csv": b"new b"}
USERS = {"baseline.json": b"{}", "notes.md": b"mine", "tables/mine.csv": b"1,2"}


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "deep" / "out"
    publish(folder, OLD)
    for path, content in USERS.items():
        (folder / path).write_bytes(content)
    return folder


def assert_is_new(folder):
    found = contents(folder)
    assert json.loads(found.pop(MANIFEST)) == {"schema": 1, "files": sorted(NEW)}
    assert found == NEW | USERS


def test_only_the_old_report_is_replaced(folder):
    publish(folder, NEW)
    assert_is_new(folder)


def test_a_users_file_in_the_way_is_kept_and_named(folder):
    before = contents(folder)
    with pytest.raises(InputError, match=r"mine\.csv was not written by fracbench"):
        publish(folder, NEW | {"tables/mine.csv": b"ours"})
    assert contents(folder) == before


@pytest.mark.parametrize("failing", range(6))
def test_a_failure_at_any_step_leaves_the_old_report(folder, monkeypatch, failing):
    before, calls, replace = contents(folder), itertools.count(), os.replace

    def fail_once(source, target):
        if next(calls) == failing:
            raise OSError(28, "No space left on device")
        replace(source, target)

    monkeypatch.setattr(os, "replace", fail_once)
    with pytest.raises(InputError, match="No space left"):
        publish(folder, NEW | {"overview.png": b"new"})
    assert contents(folder) == before


def test_ctrl_c_waits_for_the_last_file(folder, monkeypatch):
    replace = os.replace

    def interrupted(source, target):
        signal.raise_signal(signal.SIGINT)
        replace(source, target)

    monkeypatch.setattr(os, "replace", interrupted)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            publish(folder, NEW)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert_is_new(folder)


def test_an_edited_manifest_removes_nothing_else(folder):
    outside = folder.parent / "report.md"
    outside.write_text("mine")
    listed = [*OLD, "../report.md", str(outside), "baseline.json", "notes.md"]
    (folder / MANIFEST).write_text(json.dumps({"files": listed}))
    publish(folder, NEW)
    assert_is_new(folder)
    assert outside.read_text() == "mine"


def test_nothing_is_written_through_a_link(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "out" / "tables").symlink_to(tmp_path / "elsewhere")
    with pytest.raises(InputError, match="not a plain folder"):
        publish(tmp_path / "out", NEW)
    assert contents(tmp_path) == {}


def test_a_file_is_no_folder(tmp_path):
    (tmp_path / "out").write_text("mine")
    with pytest.raises(InputError, match="--out"):
        publish(tmp_path / "out" / "deeper", NEW)
