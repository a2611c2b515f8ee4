"""The jobs that users run, each beside its peer. Every module has a generator `pairs`."""
