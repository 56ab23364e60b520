"""Readers of the files that users bring: logs, tracks, calibrations and bags."""
