"""Readers of the maps that people draw of a site: QGroundControl plans, and KML from Google Earth."""
