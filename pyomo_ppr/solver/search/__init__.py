"""Branch and bound: plain nodes, workers that explore them, and the coordinator."""
