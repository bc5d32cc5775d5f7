"""A document as one HTML page that needs no other file, no script and no network."""

from __future__ import annotations

import base64
import html
import struct
from importlib import resources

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

PIXELS_PER_POINT = 1.5
"""Pictures are drawn larger than they are shown, to stay sharp on dense screens."""

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def render_page(document: Document) -> str:
    style = resources.files("fracbench.report").joinpath("page.css").read_text(encoding="utf-8")
    title = _escape(document.title)
    contents = (
        f'<a class="level{block.level}" href="#{block.anchor}">{_escape(block.text)}</a>'
        for block in document.blocks
        if isinstance(block, Heading)
    )
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>{title}</title>\n<style>\n{style}</style>\n</head>\n<body>",
        '<nav aria-label="Contents">',
        *contents,
        f"</nav>\n<main>\n<h1>{title}</h1>",
        *map(_block, document.blocks),
        "</main>\n</body>\n</html>\n",
    ]
    return "\n".join(lines)


def _escape(text: str) -> str:
    return html.escape(one_line(text))


def _block(block: Block) -> str:
    match block:
        case Heading(text, level, anchor):
            return f'<h{level} id="{anchor}">{_escape(text)}</h{level}>'
        case Paragraph(spans):
            return f"<p>{''.join(map(_span, spans))}</p>"
        case Banner(verdict, lines):
            items = "".join(f"<li>{_escape(line)}</li>" for line in lines)
            return (
                f'<section class="verdict {verdict.tone}">'
                f"<strong>{_escape(verdict.text)}</strong><ul>{items}</ul></section>"
            )
        case Table():
            return _table(block)
        case Picture():
            return _picture(block)
        case Details(summary, blocks):
            opening = f"<details><summary>{_escape(summary)}</summary>"
            return "\n".join([opening, *map(_block, blocks), "</details>"])


def _span(span: Span) -> str:
    match span:
        case Code(text):
            return f"<code>{_escape(text)}</code>"
        case Link(text, anchor):
            return f'<a href="#{anchor}">{_escape(text)}</a>'
        case Status(text, tone):
            return f'<span class="status {tone}">{_escape(text)}</span>'
        case _:
            return _escape(span)


def _picture(picture: Picture) -> str:
    size = struct.unpack(">II", picture.png[16:24])  # The PNG header's width and height.
    width, height = (round(pixels / PIXELS_PER_POINT) for pixels in size)
    caption = _escape(picture.caption)
    source = "data:image/png;base64," + base64.b64encode(picture.png).decode()
    return (
        f'<figure><img width="{width}" height="{height}" alt="{caption}" src="{source}">'
        f"<figcaption>{caption}</figcaption></figure>"
    )


def _table(table: Table) -> str:
    columns = table.filled_columns()
    titles = "".join(f"<th{_alignment(c)}>{_escape(c.title)}</th>" for c in columns)
    rows = "\n".join(
        f"<tr>{''.join(_cell(row.get(column.key), column) for column in columns)}</tr>"
        for row in table.rows
    )
    return (
        f'<div class="table"><table><thead><tr>{titles}</tr></thead><tbody>\n{rows}\n'
        f'</tbody></table></div><p class="data">tables/{table.name}.csv, .json</p>'
    )


def _alignment(column: Column) -> str:
    return ' class="n"' if column.rounding else ""


def _cell(cell: Cell, column: Column) -> str:
    if cell is None:
        return "<td></td>"
    if isinstance(cell, int | float):
        return f"<td{_alignment(column)}>{column.format(cell)}</td>"
    prose = isinstance(cell, str) and len(cell) > 24
    opening = '<td class="prose">' if prose else f"<td{_alignment(column)}>"
    return f"{opening}{_span(cell)}</td>"
