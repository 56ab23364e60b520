"""What every other package builds on: value types, geometry and errors."""
