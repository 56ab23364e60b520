"""Metrics, gates, the recording and the report."""
