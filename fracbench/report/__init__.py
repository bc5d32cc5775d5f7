"""The report in Markdown, HTML, CSV and JSON."""
