"""Stages 2 and 3: formulas, regression, selection and refinement."""
