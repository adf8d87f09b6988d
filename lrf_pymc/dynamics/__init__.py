"""Structures, sensors and kernels as state-space models; nonlinear simulation."""
