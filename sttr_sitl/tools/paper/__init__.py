"""The paper's simulation, its claims and its figures."""
