"""Whether a scenario can work, and what to change if not, with no simulator."""
