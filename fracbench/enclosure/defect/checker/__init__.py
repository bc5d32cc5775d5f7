"""The trusted half of method `defect`. docs/method-defect.md derives it, file by file."""
