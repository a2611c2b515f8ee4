"""The model of an array."""
