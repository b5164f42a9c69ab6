"""Relaxations of a whole model: the outer LP, the joint hull, and the piecewise MILP."""
