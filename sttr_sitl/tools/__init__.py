"""The commands that work beside a flight. Each package does one job."""
