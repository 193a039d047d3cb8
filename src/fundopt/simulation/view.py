from fundopt.simulation.assessment import View, constrained_views

__all__ = ["View", "constrained_views"]
