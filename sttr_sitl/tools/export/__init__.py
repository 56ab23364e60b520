"""`sttr-sitl export`: a scenario as a folder for each vehicle, and one for the operator."""
