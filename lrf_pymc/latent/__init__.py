"""Stage 1: the unknown force as a Gaussian process in time."""
