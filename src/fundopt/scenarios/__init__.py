"""Generators of yearly asset returns."""
