"""The solver as Pyomo sees it: both interfaces, the options, the log and `explain`."""
