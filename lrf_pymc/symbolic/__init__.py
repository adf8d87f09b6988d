"""Expressions, their derivatives, and the extended filter that runs them. No mechanics."""
