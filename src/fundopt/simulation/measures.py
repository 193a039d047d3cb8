from fundopt.simulation.assessment import PEAK, measures, sums

__all__ = ["PEAK", "measures", "sums"]
