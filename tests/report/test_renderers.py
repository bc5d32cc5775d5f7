"""Documents as Markdown, HTML, CSV and JSON: text stays text, and bounds stay bounds."""

import csv
import io
import json
import math
from decimal import Decimal
from html.parser import HTMLParser

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from fracbench.report.data import render_csv, render_json
from fracbench.report.document import (
    Banner,
    Column,
    Details,
    Document,
    Heading,
    Link,
    Status,
    Table,
    one_line,
    paragraph,
)
from fracbench.report.markdown import render_markdown
from fracbench.report.page import render_page

AWKWARD = [
    "<script>alert(1)</script>",
    '"><img src=x>',
    "![a](b) [c](d) <e@f.g>",
    "a | b \\| c",
    "p*z**3 and _k_ and ~~x~~ and `y` &amp;",
    "# title #",
    "- item",
    "1. item",
    "---",
    "one\n\n    two\r\n===",
    "ends in \\",
    "Größe \N{GREEK SMALL LETTER LAMDA}",
    "\x1b[31m \udcff",
]


class Outline(HTMLParser):
    """The tags of a page, and apart from them its text."""

    def __init__(self, page):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)

    def handle_data(self, text):
        self.texts.append(text.strip())


def document_with(text):
    rows = [{"a": text, "b": Link(text, "here")}]
    table = Table("things", [Column("a", "A"), Column("b", "B")], rows)
    blocks = [
        Banner(Status(f"x {text} x", "good"), [text]),
        Heading(text, 2, "here"),
        paragraph(text),
        Details(text, [table]),
    ]
    return Document("Title", blocks, [table])


def markdown_as_html(document):
    return MarkdownIt().enable(["table", "strikethrough"]).render(render_markdown(document))


@pytest.mark.parametrize("render", [render_page, markdown_as_html])
@pytest.mark.parametrize("text", AWKWARD)
def test_text_stays_text(render, text):
    plain, awkward = (Outline(render(document_with(each))) for each in ("plain", text))
    assert awkward.tags == plain.tags
    assert awkward.texts.count(one_line(text)) == plain.texts.count("plain") >= 6


def test_markdown_makes_no_links_of_addresses():
    text = render_markdown(Document("Title", [paragraph("https://a.example www.a.example")], []))
    assert "https://" not in text
    assert "www." not in text


@pytest.mark.parametrize("text", ["=1+1", "+1", "-z", "@sum(A1)", "\t=1", "\r\n=1"])
def test_csv_text_is_never_a_formula_and_numbers_stay_numbers(text):
    columns = [Column("name", "Name"), Column("lower", "Lower", "down")]
    table = Table("things", columns, [{"name": text, "lower": -0.5}])
    (row,) = csv.DictReader(io.StringIO(render_csv(table)))
    assert row == {"name": f"'{text.strip()}", "lower": "-0.5"}
    assert json.loads(render_json(table))["rows"] == [{"name": text, "lower": -0.5}]


@settings(derandomize=True, max_examples=100, deadline=None, database=None)
@given(st.floats(-1e300, 1e300))
def test_bounds_are_rounded_outward_and_not_far(value):
    down, up = Column("lower", "Lower", "down"), Column("upper", "Upper", "up")
    table = Table("bounds", [down, up], [{"lower": value, "upper": value}])
    exact = Decimal(value)
    for lower, upper, share in [
        (down.format(value), up.format(value), "1e-3"),
        (*render_csv(table).splitlines()[1].split(","), "1e-9"),
    ]:
        assert Decimal(lower) <= exact <= Decimal(upper)
        assert Decimal(upper) - Decimal(lower) <= Decimal(share) * abs(exact)
    (row,) = json.loads(render_json(table))["rows"]
    assert row["lower"] <= value <= row["upper"]


def test_a_reached_time_is_never_rounded_up():
    column = Column("reached", "Up to t", "time")
    assert [column.format(time) for time in (0.3, 0.99999, 1000.0)] == ["0.3", "0.9999", "1000"]


def test_json_is_strict_and_versioned():
    table = Table("t", [Column("upper", "Upper", "up")], [{"upper": math.inf}, {}, {"upper": 3}])
    assert json.loads(render_json(table)) == {
        "schema": 1,
        "table": "t",
        "columns": ["upper"],
        "rows": [{"upper": "inf"}, {"upper": None}, {"upper": 3}],
    }
