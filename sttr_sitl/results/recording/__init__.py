"""`run.mcap`: every step of a run, exactly, in a form that Foxglove shows."""
