"""`sttr-sitl ground`: the operator's seat, which shows the team and sends it orders."""
