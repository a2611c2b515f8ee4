"""Figures of merit: directivity, the true peak, beam metrics and tolerances."""
