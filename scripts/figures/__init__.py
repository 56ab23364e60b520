"""Measures the figures of the manual, and writes them to docs/figures.md."""
