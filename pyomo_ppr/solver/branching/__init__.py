"""Which variable to split at a node, and where."""
