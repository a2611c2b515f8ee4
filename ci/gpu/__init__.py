"""The checks on a real GPU, which ``ci/gpu.sh`` starts.

==============  ==========================================================
`stages`        The commands of each stage, on a GPU and in a rehearsal
`runner`        Runs a stage's commands, judges them, and writes its report
`kernels`       Launches every kernel instance, for a sanitizer to watch
`large`         Results of more than 2³¹ values
==============  ==========================================================
"""
