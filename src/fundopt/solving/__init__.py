"""The one solve function, and the methods for programs with tail constraints."""
