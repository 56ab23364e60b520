"""Settings: their sections, the YAML layers and overrides that fill them, and plug-ins."""
