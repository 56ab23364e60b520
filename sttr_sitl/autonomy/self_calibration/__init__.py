"""Estimates each observer's position, pointing and clock errors from what the team's cameras see."""
