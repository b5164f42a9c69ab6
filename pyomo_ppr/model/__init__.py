"""One immutable model, with its boxes, values and derivatives. Nothing here imports Pyomo."""
