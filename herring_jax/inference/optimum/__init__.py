"""Finding the optimum of a target, and testing it."""
