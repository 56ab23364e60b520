"""Estimators of the target's position and velocity."""
