"""Reads every file that a study names, and hands arrays and frames to the rest."""
