"""The chance model: one cone program."""
