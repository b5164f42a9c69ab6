"""Saving a search to a file, and taking it up again."""
