"""From a Pyomo model to polynomials, scopes and bounds. Nothing here changes the model."""
