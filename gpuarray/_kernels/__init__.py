"""The innermost loops. The only importer of Numba.

``name.py`` has a kernel's entry point and its CUDA launch, ``name.cu`` the CUDA code, and
``name_cpu.py`` the Numba code. That last is imported only when a CPU job needs it, so that neither
small jobs nor GPU jobs load Numba.
"""
