"""Flying a scenario many times, and saying how often it works."""
