"""Fitting ladders and rules by a stochastic search through the year."""
