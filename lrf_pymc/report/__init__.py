"""Figures of a result, and the page that holds them. `workflow.figure_data` computes them."""

from lrf_pymc.report.page import notebook, render
