"""The innermost loops, each as ``name.py`` beside ``name.cu``. The only importer of Numba.

Import these modules inside the function that needs them, so that small jobs never load Numba.
"""
