"""Figures of merit: directivity, the true peak, beam metrics and tolerances.

The public names are exported by `gpuarray` itself. These modules are not public.
"""
