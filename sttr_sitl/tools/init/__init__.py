"""What this package writes into a user's project: starter files, and the scenario's JSON Schema."""
