"""Backbones and forced responses: against exact answers and peers, for coverage, and for speed."""
