"""Evaluating array factors: the planner, and one file for each method."""
