"""The one solve function, what is proved of a solver's answer, the fast method for tails, and the stochastic search."""

import os

FIRST_PROCESS = os.getpid()  # any other that sees this value is a fork
