"""Proven values of the Mittag-Leffler function; docs/mittag-leffler-function.md has the proofs."""

from fracbench.arithmetic.mittag_leffler.function import mittag_leffler

__all__ = ["mittag_leffler"]
