"""Intervals, Taylor models and the Mittag-Leffler function."""
