"""Timing the CPU beside the GPU: for `benchmark`, ``gpuarray bench`` and the project's reports."""
