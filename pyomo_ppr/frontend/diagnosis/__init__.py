"""Why a gap stays open, and what would close it."""
