"""Stage 3: the posterior of an equation, the search among equations, and the sampler."""
