"""From an estimate to a safe setpoint."""
