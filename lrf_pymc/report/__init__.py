"""Figures of a result, and the page that holds them. `workflow.views` computes what they show."""

from lrf_pymc.report.page import notebook, render

__all__ = ["notebook", "render"]
