"""Floating-point solvers that judge tubes. Nothing here is proven or trusted by a proof."""
