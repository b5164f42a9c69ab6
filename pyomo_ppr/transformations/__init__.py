"""The Pyomo transformations: read, bound, grid, formulate, write."""
