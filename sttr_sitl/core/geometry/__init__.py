"""Coordinate frames and the camera model."""
