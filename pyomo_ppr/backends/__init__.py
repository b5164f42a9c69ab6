"""The only code that speaks to HiGHS, Gurobi or an NLP solver. Nothing here imports Pyomo."""
