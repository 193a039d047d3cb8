"""Running one rule through the simulator, to look at every scenario."""

from fundopt.plan.clips import ContributionClips
from fundopt.simulation.simulator import simulate
from fundopt.study.funding.run import FundingRun


def steady(rate, years):
    """One scenario of one asset, "a", that earns this rate."""
    return {"generator": "normal", "assets": ["a"], "mean": rate, "volatility": 0, "years": years, "count": 1}


def paths_of(study, rule):
    """Each year of a fixed rule on the study's fitted scenarios."""
    study = study.replace(policies=[rule])
    economy = study.scenarios.economy(study.liabilities.linked)
    problem = FundingRun(study.replace(scenarios=study.scenarios.replace(count=100))).problem
    clips = ContributionClips.of(study.constraints, problem.years).stated()
    policy = stated(study.policies[0], problem, economy.world.flows, clips)
    return list(simulate(problem, policy, economy.fit.paths, top_up=True))


def stated(family, problem, flows, clips):
    """The policy of keys that leave nothing to fit."""
    return family.as_stated(problem, family.valued(problem, flows)).under(clips)
