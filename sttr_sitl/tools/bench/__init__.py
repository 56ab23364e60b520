"""`sttr-sitl bench`: the test of one vehicle with its propellers off."""
