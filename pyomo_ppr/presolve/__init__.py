"""Reductions: each turns a model into a better one, and knows the way back."""
