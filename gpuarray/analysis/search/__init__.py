"""Finding peaks, lobes, widths and nulls."""
