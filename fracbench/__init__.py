"""Guaranteed simulation of fractional-order differential equations."""
