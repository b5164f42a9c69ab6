"""The global solver behind ``SolverFactory("ppr")``."""
