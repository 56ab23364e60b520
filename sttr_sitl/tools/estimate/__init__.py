"""Running estimators without a flight: on logs, in the paper's simulation, and to tune them."""
