"""Mathematics on arrays. Nothing here imports Pyomo."""
