"""A document as plain data. Every string in it is text: only a renderer writes markup."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from fracbench.arithmetic.printing import format_lower, format_upper

Tone = Literal["good", "bad", "warning", "neutral"]
Rounding = Literal["down", "up", "nearest", "time"]


@dataclass(frozen=True)
class Code:
    """A command or a name of the product's own."""

    text: str


@dataclass(frozen=True)
class Link:
    """Text that leads to the heading with the given anchor."""

    text: str
    anchor: str


@dataclass(frozen=True)
class Status:
    """A verdict in a word or two. Its tone only adds colour."""

    text: str
    tone: Tone


Span = str | Code | Link | Status
Cell = Span | int | float | None


@dataclass(frozen=True)
class Column:
    """`key` heads the column in data files, and `title` on the page. Text has no `rounding`."""

    key: str
    title: str
    rounding: Rounding | None = None
    digits: int = 4

    def format(self, number: float, digits: int | None = None) -> str:
        """`number` shortened in the direction that keeps its claim true."""
        digits = digits or self.digits
        if isinstance(number, int):
            return str(number)
        nearest = f"{number + 0.0:.{digits}g}"
        if not math.isfinite(number) or self.rounding in ("nearest", None):
            return nearest
        if self.rounding == "up":
            return format_upper(number, digits)
        # A time such as 0.3 names its double, and need not be printed as 0.2999.
        if self.rounding == "time" and float(nearest) == number:
            return nearest
        return format_lower(number, digits)


@dataclass(frozen=True)
class Table:
    """Rows by column key. `name` is the stem of its data files, which its views share."""

    name: str
    columns: Sequence[Column]
    rows: Sequence[Mapping[str, Cell]]

    def where(self, key: str, text: str) -> Table:
        """The view of the rows that have `text` in column `key`, without that column."""
        rows = [row for row in self.rows if text_of(row.get(key)) == text]
        return replace(self, rows=rows).without(key)

    def without(self, *keys: str) -> Table:
        """The view that lacks these columns."""
        return replace(self, columns=[c for c in self.columns if c.key not in keys])

    def only(self, *keys: str) -> Table:
        """The view that has just these columns."""
        return replace(self, columns=[c for c in self.columns if c.key in keys])

    def filled_columns(self) -> list[Column]:
        """The columns worth their room on a page."""
        return [c for c in self.columns if any(row.get(c.key) is not None for row in self.rows)]


@dataclass(frozen=True)
class Heading:
    text: str
    level: int
    anchor: str


@dataclass(frozen=True)
class Paragraph:
    spans: Sequence[Span]


@dataclass(frozen=True)
class Banner:
    """The verdict, and the lines that support it."""

    verdict: Status
    lines: Sequence[str]


@dataclass(frozen=True)
class Picture:
    """A PNG image, and its path within the report's folder."""

    path: str
    caption: str
    png: bytes


@dataclass(frozen=True)
class Details:
    """Blocks that stay folded until the reader asks for them."""

    summary: str
    blocks: Sequence[Block]


Block = Heading | Paragraph | Banner | Table | Picture | Details


@dataclass(frozen=True)
class Document:
    """`tables` are written as data files; a table among the `blocks` is a view of one of them."""

    title: str
    blocks: Sequence[Block]
    tables: Sequence[Table]

    def pictures(self) -> Iterator[Picture]:
        return (block for block in _flatten(self.blocks) if isinstance(block, Picture))


def _flatten(blocks: Iterable[Block]) -> Iterator[Block]:
    for block in blocks:
        yield from _flatten(block.blocks) if isinstance(block, Details) else [block]


def paragraph(*spans: Span) -> Paragraph:
    return Paragraph(spans)


def text_of(cell: Cell) -> str:
    """The words of a cell, whatever their style."""
    return cell.text if isinstance(cell, Code | Link | Status) else str(cell)


def one_line(text: str) -> str:
    """`text` on one line, with control characters spelled out."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in re.sub(r"\s+", " ", text))
