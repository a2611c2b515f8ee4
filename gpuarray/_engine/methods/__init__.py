"""The ways to evaluate a `Problem`, one to a file, and the parts that several share."""
