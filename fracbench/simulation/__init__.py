"""Floating-point solvers. No proof trusts them."""
