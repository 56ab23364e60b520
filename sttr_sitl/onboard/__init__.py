"""`sttr-sitl onboard`: one observer as a program of its own, on a clock that does not wait."""
