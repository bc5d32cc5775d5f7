"""Expressions, cases, the file format and the registry."""
