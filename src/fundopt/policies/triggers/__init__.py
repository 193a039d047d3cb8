"""Triggers: a few rows, the same in every year, that say what to pay and hold once a funded ratio is reached."""
