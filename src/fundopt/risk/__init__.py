"""Risk measures, each with its value on a sample, its weights for a gradient and its cvxpy form."""
