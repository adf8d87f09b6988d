"""Bayesian identification of nonlinear vibrating systems in PyMC."""
