from fundopt.study.funding.views import TARGET

__all__ = ["TARGET"]
