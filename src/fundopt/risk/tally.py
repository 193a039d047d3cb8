from fundopt.risk.estimates import Tally

__all__ = ["Tally"]
