"""Everything that follows from the declarations of the commands. Run `python -m generate`."""
