"""Ways to find points. None of them bears on a bound."""
