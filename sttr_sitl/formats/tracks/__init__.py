"""A flown track from any tool's file: one reader for each format, listed in `registry`."""
