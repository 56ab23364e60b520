"""The MAVSDK client."""
