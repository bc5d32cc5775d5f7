"""A document as GitHub-flavoured Markdown."""

from __future__ import annotations

import html
import re

from fracbench.report.document import (
    Banner,
    Block,
    Cell,
    Code,
    Column,
    Details,
    Document,
    Heading,
    Link,
    Paragraph,
    Picture,
    Span,
    Status,
    Table,
    one_line,
)

# Inline markup; then what would turn an address into a link; then list markers and rules.
_MARKUP = re.compile(r"[\\`*_\[\]|~$#@]|:(?=//)|(?<=[wW]{3})\.|^[-+=]")
_NUMBERED = re.compile(r"^(\d+)([.)])(?=\s|$)")


def render_markdown(document: Document) -> str:
    parts = [f"# {_escape(document.title)}", *map(_block, document.blocks)]
    return "\n\n".join(parts) + "\n"


def _escape(text: str) -> str:
    line = one_line(text)
    indent = " " if line.startswith(" ") else ""
    escaped = _NUMBERED.sub(r"\1\\\2", _MARKUP.sub(r"\\\g<0>", line.lstrip()))
    return indent + html.escape(escaped, quote=False)


def _block(block: Block) -> str:
    match block:
        case Heading(text, level, anchor):
            return f'<a id="{anchor}"></a>\n\n{"#" * level} {_escape(text)}'
        case Paragraph(spans):
            return "".join(map(_span, spans))
        case Banner(verdict, lines):
            items = (f"> - {_escape(line)}" for line in lines)
            return "\n".join([f"> **{_escape(verdict.text)}**", ">", *items])
        case Table():
            return _table(block)
        case Picture(path, caption):
            return f"![{_escape(caption)}]({path})\n\n{_escape(caption)}"
        case Details(summary, blocks):
            opening = f"<details><summary>{html.escape(one_line(summary))}</summary>"
            return "\n\n".join([opening, *map(_block, blocks), "</details>"])


def _span(span: Span) -> str:
    match span:
        case Code(text):
            return f"`{text}`"
        case Link(text, anchor):
            return f"[{_escape(text)}](#{anchor})"
        case Status(text, tone):
            return f"**{_escape(text)}**" if tone in ("bad", "warning") else _escape(text)
        case _:
            return _escape(span)


def _table(table: Table) -> str:
    columns = table.filled_columns()
    lines = [
        [_escape(column.title) for column in columns],
        ["--:" if column.rounding else "---" for column in columns],
        *([_cell(row.get(column.key), column) for column in columns] for row in table.rows),
    ]
    files = f"Data: [CSV](tables/{table.name}.csv), [JSON](tables/{table.name}.json)"
    return "\n".join(f"| {' | '.join(line)} |" for line in lines) + f"\n\n{files}"


def _cell(cell: Cell, column: Column) -> str:
    if cell is None:
        return ""
    return column.format(cell) if isinstance(cell, int | float) else _span(cell)
