"""Rates as their publishers quote them, and the curves that they give."""
