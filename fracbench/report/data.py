"""A table as CSV and as JSON. Bounds have more digits than on the page, still rounded outward."""

from __future__ import annotations

import csv
import io
import json
import math

from fracbench.report.document import Cell, Column, Table, one_line, text_of

DIGITS = 10
SCHEMA = 1


def render_csv(table: Table) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(column.key for column in table.columns)
    for row in table.rows:
        writer.writerow(_csv_cell(row.get(column.key), column) for column in table.columns)
    return text.getvalue()


def render_json(table: Table) -> str:
    """One row to a line, so that a change shows well in a diff."""
    head = {"schema": SCHEMA, "table": table.name, "columns": [c.key for c in table.columns]}
    rows = ",\n".join(
        json.dumps({c.key: _json_cell(row.get(c.key), c) for c in table.columns}, allow_nan=False)
        for row in table.rows
    )
    return f'{json.dumps(head)[:-1]}, "rows": [\n{rows}\n]}}\n'


def _csv_cell(cell: Cell, column: Column) -> str:
    if cell is None:
        return ""
    if isinstance(cell, int | float):
        return column.format(cell, DIGITS)
    text = one_line(text_of(cell)).strip()
    # A spreadsheet would run such text as a formula. The apostrophe is its mark for text.
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text


def _json_cell(cell: Cell, column: Column) -> str | float | None:
    if cell is None or isinstance(cell, int):
        return cell
    if isinstance(cell, float):
        text = column.format(cell, DIGITS)
        return float(text) if math.isfinite(cell) else text  # JSON has no infinity.
    return text_of(cell)
