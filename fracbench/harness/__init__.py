"""Containment, sweeps, falsification, regression and requirements."""
