"""The command line's commands.

Each module has ``add_parser(subparsers)``, which sets ``run`` as a default of its parser.
``run(arguments)`` returns the exit status, or None for success.
"""
