"""Evaluating array factors: the planner, and one file for each method."""

from .sums import fourier_sum

__all__ = ["fourier_sum"]
