"""The `range-aware` estimator.

Its state is the target's position, velocity and acceleration, followed by four biases for each observer that
it hears: of its heading (rad), its height (m), and its velocity east and north (m/s).
"""
