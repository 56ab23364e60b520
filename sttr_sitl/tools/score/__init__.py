"""`sttr-sitl score`: the verdict on a real flight, from its vehicles' own recordings."""
