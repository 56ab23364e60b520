"""One reader for each tool's calibration. `files.calibration` lists them."""
