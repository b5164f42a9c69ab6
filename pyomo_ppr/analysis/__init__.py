"""What a user asks about a relaxation: `report` and `compare`."""
