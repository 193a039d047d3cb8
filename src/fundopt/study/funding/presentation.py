from fundopt.study.funding.keys import MONEY_IN

__all__ = ["MONEY_IN"]
