"""Blocks that a few variables link, such as scenarios: branch on those, and bound by parts."""
