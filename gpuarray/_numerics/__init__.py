"""Numerical methods that know nothing of antennas: roots, ragged lists and Gauss rules."""
