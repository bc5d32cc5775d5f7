"""What the commands share: exit statuses, the two streams and the progress bar.

Results go to standard output; progress and messages go to standard error. Text is never read as
Rich markup, since it may come from a user's file.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from rich.console import Console

EXIT_OK = 0
EXIT_FAILED = 1  # A violation, a regression or a violated requirement.
EXIT_BAD_INPUT = 2
EXIT_NO_PROOF = 3  # No proof to the horizon, or undecided.

CaseArgument = Annotated[
    str,
    typer.Argument(
        metavar="CASE", help="A built-in name (see 'fracbench list') or the path of a case file."
    ),
]


def error_console() -> Console:
    """A console on standard error, for progress and messages."""
    from rich.console import Console

    return Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)


def printable(text: str) -> str:
    """`text` with control characters spelled out, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def result(text: str = "") -> None:
    """Print to standard output."""
    print(printable(text))


def message(text: str) -> None:
    """Print to standard error, after any results so far."""
    sys.stdout.flush()
    print(printable(text), file=sys.stderr)


def print_table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print a table to standard output. Cells are never cut short, since they may be bounds."""
    cells = [[printable(" ".join(cell.split())) for cell in row] for row in (headers, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    for row in cells:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


@contextmanager
def progress_bar(description: str, total: int | None = None) -> Iterator[Callable[..., None]]:
    """Show progress on standard error, if that is a terminal.

    Yields `update`: `update()` advances by one, and `update(done, total)` sets the position.
    With no total the bar pulses.
    """
    if not sys.stderr.isatty():
        yield lambda done=None, total=None: None
        return

    from rich import progress

    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        console=error_console(),
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(printable(description), total=total)

        def update(done: int | None = None, total: int | None = None) -> None:
            bar.update(task, total=total, completed=done, advance=1 if done is None else None)

        yield update
