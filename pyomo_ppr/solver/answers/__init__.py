"""What a search has found: points, bounds and rays, and how it ended."""
