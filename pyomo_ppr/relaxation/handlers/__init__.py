"""Handlers: each finds one structure in a model, and relaxes it by linear rows."""
