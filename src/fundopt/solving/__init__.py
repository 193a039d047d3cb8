"""The one solve function, the certified method for programs with tail constraints, and the stochastic search."""

import os

FIRST_PROCESS = os.getpid()  # any other that sees this value is a fork
