"""Replace the report in a folder: all of it or none of it, and nothing else.

A manifest lists the files that the report wrote. Only those are ever replaced or removed.
"""

from __future__ import annotations

import json
import os
import re
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from fracbench.errors import InputError

MANIFEST = "report-files.json"

# No path of this form can lead out of the folder, or name the baseline or a case file.
_OWN_PATH = re.compile(
    r"report\.(md|html)|overview\.png|tables/[a-z0-9-]+\.(csv|json)|figures/[a-z0-9-]+\.png"
)
_REMEDY = "Choose another folder with --out"


def check_folder(folder: Path, paths: Iterable[str]) -> set[str]:
    """Raise InputError unless `paths` may be written. Return those of the present report."""
    try:
        nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
        if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
            raise InputError(f"{nearest} is not a folder that can be written to. {_REMEDY}.")
        owned = _read_manifest(folder)
        for path in sorted({*paths, *owned}):
            if not _OWN_PATH.fullmatch(path):
                raise ValueError(f"{path!r} is not a path that a report may write")
            target = folder / path
            inner = target.parent
            if inner != folder and (inner.is_symlink() or (inner.exists() and not inner.is_dir())):
                raise InputError(f"{inner} is not a plain folder. {_REMEDY}, or move it.")
            if target.is_dir() or (os.path.lexists(target) and path not in owned):
                raise InputError(
                    f"{target} was not written by fracbench, and the report would replace it. "
                    f"{_REMEDY}, or move it."
                )
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}. {_REMEDY}.") from None
    return owned


def publish(folder: Path, files: Mapping[str, bytes]) -> None:
    """Make `files`, by relative path, the report in `folder`."""
    owned = check_folder(folder, files)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with _stops_deferred():
            stage = Path(tempfile.mkdtemp(prefix=".fracbench-", dir=folder))
            try:
                _swap(folder, stage, files, stale=owned - files.keys())
            finally:
                shutil.rmtree(stage, ignore_errors=True)
    except OSError as error:
        raise InputError(
            f"{folder}: the report cannot be written ({error.strerror}), and the previous one "
            f"is kept. {_REMEDY}."
        ) from None


def _swap(folder: Path, stage: Path, files: Mapping[str, bytes], stale: set[str]) -> None:
    """Write everything to `stage`, then move it into place; on failure, move the old back."""
    # The first manifest lists old and new files, so even a power cut leaves none unowned.
    steps: list[tuple[str, bytes | None]] = [
        (MANIFEST, _manifest({*files, *stale})),
        *files.items(),
        *((path, None) for path in stale),
        (MANIFEST, _manifest(files)),
    ]
    moves = []
    for number, (path, content) in enumerate(steps):
        target, new, old = folder / path, stage / f"new-{number}", stage / f"old-{number}"
        if content is not None:
            new.write_bytes(content)
        if os.path.lexists(target):
            shutil.copy2(target, old, follow_symlinks=False)
        moves.append((target, new, old))

    done = []
    try:
        for target, new, old in moves:
            _put(new, target)
            done.append((old, target))
    except BaseException:
        for old, target in reversed(done):
            with suppress(OSError):
                _put(old, target)
        raise


def _put(source: Path, target: Path) -> None:
    """Move `source` to `target`. With no source, there is to be no target."""
    if os.path.lexists(source):
        target.parent.mkdir(exist_ok=True)
        os.replace(source, target)
    else:
        target.unlink(missing_ok=True)


def _manifest(paths: Iterable[str]) -> bytes:
    return json.dumps({"schema": 1, "files": sorted(paths)}, indent=1).encode() + b"\n"


def _read_manifest(folder: Path) -> set[str]:
    manifest = folder / MANIFEST
    if not os.path.lexists(manifest):
        return set()
    try:
        return {path for path in json.loads(manifest.read_bytes())["files"] if _is_own(path)}
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(
            f"{manifest} is not the list of a report's files. {_REMEDY}, or move the old report."
        ) from None


def _is_own(path: str) -> bool:
    return _OWN_PATH.fullmatch(path) is not None


@contextmanager
def _stops_deferred() -> Iterator[None]:
    """Let the block finish before Ctrl-C, or a request to terminate, takes effect."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    handlers = {
        stop: signal.signal(stop, lambda number, _frame: received.append(number))
        for stop in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for stop, handler in handlers.items():
            signal.signal(stop, handler)
        for number in received:
            signal.raise_signal(number)
