"""Workers in other processes."""
