"""Readers of the files that users bring: logs, tracks, calibrations, bags, videos and pictures."""
