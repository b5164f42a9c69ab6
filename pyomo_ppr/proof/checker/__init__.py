"""All that a user must trust. Read it from `verify.py`; docs/proofs.md is its specification."""
