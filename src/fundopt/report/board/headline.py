"""The first sentences of a funding study's report: which policy is put forward, and what it saves."""

import pandas as pd

from fundopt.charts.frontier import swept_columns
from fundopt.charts.style import capitalised
from fundopt.report.board.choice import Choice, Outcome
from fundopt.report.formats import joined, on_basis, sentences, share_in_words
from fundopt.study.funding.standing import Standing
from fundopt.study.results import Result

_OFTEN = 0.01  # a fund that runs dry more often is named in the headline


def difference(outcome: Outcome, other: Outcome) -> str:
    """Give one policy's saving over another that it was compared with, in words that follow its name."""
    saving, wording = outcome.saving_over(other), outcome.wording
    assert saving is not None
    objective, name = outcome.objective, wording.mention(other.name)
    size = objective.amount(abs(saving.amount))
    if not saving.amount:
        return f"{objective.verb}s the same as {name} {objective.how}"
    if not saving.is_clear:
        return f"differs from {name} by {size} {objective.how}, which is inside the sampling error"
    if 0.0005 < abs(saving.share) < 1:
        size += f" ({abs(saving.share):.1%})"
    side, error = objective.less if saving.amount > 0 else objective.more, objective.amount(saving.error)
    return f"{objective.verb}s about {size} {side} than {name} {objective.how}, give or take {error}"


def solved_outside(result: Result) -> str:
    """The sentence that opens the report of an answer that an analyst got from a study's cvxpy program."""
    if not result.summary().get("solved_outside"):
        return ""
    row = result.to_frame().iloc[0]
    standings = {
        "optimal": "is the study's own optimum",
        "local": "keeps the study's constraints on what it was fitted to, but may not be the study's own optimum",
        "evaluated": "breaks a constraint of the study",
    }
    answer = f"This answer, a period of {row['period']:.3g} years," if "period" in row else "This answer"
    return f"{answer} was solved outside fundopt, and {standings[row['status']]}."


def running_dry(outcome: Outcome) -> str:
    """Say how often the fund cannot pay the benefits, in words that follow "the fund"."""
    often = share_in_words(outcome.row["check_top_up"])
    return f"runs dry in {often} of scenarios, and the sponsor then pays the gap, beyond any cap."


def _alone(shown: Outcome) -> list[str]:
    where = {"tree": "inside its tree, ", "fit": "on the scenarios that it was fitted to, "}
    name = shown.wording.mention(shown.name)
    return [f"{where.get(shown.row['sample'], '')}{name} {shown.score_in_words}.", f"It {shown.standing}."]


def _compared(choice: Choice, other: Outcome) -> list[str]:
    shown, saving, mention = choice.shown, choice.saving, choice.wording.mention
    assert saving is not None
    if not shown.is_eligible:
        nothing = "No policy that was compared keeps to the limits, so none is put forward."
        return [nothing, f"{mention(shown.name)} {shown.standing}.", f"It {shown.score_in_words}."]
    is_dearer = saving.is_clear and not saving.is_gain
    if shown is choice.baseline and not (is_dearer and other.is_eligible):
        better = f"{shown.objective.verb} {shown.objective.less}"
        stays = f"{mention(shown.name)} {shown.standing}, and no other policy that does is shown to {better}."
        said = [stays, f"It {difference(shown, other)}."]
    else:
        link = "but" if is_dearer else "and"
        said = [f"{mention(shown.name)} {shown.standing}, {link} {difference(shown, other)}."]
        if other.keeps_limits and shown.keeps_limits and not saving.is_gain:
            name, what = mention(other.name), "the objective" if shown.objective.is_own else "cost"
            said.append(f'{name} keeps to the limits too, so {what} is no reason to prefer "{shown.name}".')
    if not other.keeps_limits:
        said.append(f"{mention(other.name)} {other.standing}.")
    return said


def _of_sweep(shown: Outcome) -> list[str]:
    frontier = shown.result.to_frame()
    swept = swept_columns(frontier)
    if not swept:
        return []
    cases = frontier[frontier["policy"] == shown.name].groupby(swept)["feasible"].any()
    if len(cases) == 1:
        return []
    limits = joined([shown.wording.setting(name, shown.row[name]) for name in swept])
    return [f"That is with {limits}.", f'Of the {len(cases)} settings tried, "{shown.name}" can keep to {cases.sum()}.']


def verdict(choice: Choice) -> str:
    shown = choice.shown
    said = _compared(choice, choice.other) if choice.other else _alone(shown)
    said += shown.exceptions
    said += _of_sweep(shown)
    if shown.row["check_top_up"] > _OFTEN:
        said.append(f'Under "{shown.name}" the fund {running_dry(shown)}')
    return " ".join(map(capitalised, said))


def measured_against(choice: Choice) -> str:
    """Say why nothing is compared, or that the other policy is not known to be what the plan does today."""
    wording, baseline = choice.wording, choice.baseline
    if choice.other is not None and wording.current is None:
        unknown = "The study does not say which policy the plan follows today."
        other = f'The comparison is with "{choice.other.name}", another of its policies'
        return f"{unknown} {other}, which may not be what the plan does now."
    if choice.other is not None and baseline.row["status"] == "evaluated":
        return ""
    if choice.other is not None:
        return f'The study chose some settings of "{baseline.name}" itself, so that may not be quite what is done now.'
    if len(choice.outcomes) == 1:
        return "The study has no other policy, so no saving is claimed."
    if choice.shown.row["sample"] == "fit":
        return "Nothing was checked out of sample, so no saving is claimed."
    if any(outcome.limits(Standing.UNLAWFUL) for outcome in choice.solved):
        return "No saving is claimed for a policy that pays less than the law asks."
    if not baseline.is_solved:
        return capitalised(f"{wording.mention(baseline.name)} has no figures here, so no saving is claimed.")
    if any(outcome.row["sample"] == "tree" for outcome in choice.solved):
        return "A tree's figures hold inside that tree only, so no saving is claimed."
    return "No other policy has figures here, so no saving is claimed."


def altered(choice: Choice) -> str:
    other = choice.other
    if other is None or not other.held_to or other.only_pays_the_minimum:
        return ""
    held = f"{choice.wording.mention(other.name)} is held to {other.held_to} here"
    return capitalised(f"{held}, so its figures may not be those of the policy as it is written.")


def further_gain(choice: Choice) -> str:
    """Say what the cheapest policy that keeps to the limits would save beyond a table of triggers."""
    shown, objective = choice.shown, choice.shown.objective
    if not shown.is_fitted("triggers") or not shown.is_checked or not shown.is_eligible:
        return ""
    best = choice.cheapest
    gain = shown.score - best.score
    if best is choice.other or gain <= objective.resolution(shown.score):
        return ""
    what = ", whose table changes every year," if best.is_fitted("ladder") else ""
    saves = f"would {objective.verb} about {objective.amount(gain)} {objective.less} again, on the same measure"
    return f'"{best.name}"{what} {saves}. The later pages show what it gives up.'


def unsolved(outcome: Outcome) -> str:
    reasons = {
        "infeasible": "No version of {} was found that keeps to the limits.",
        "unbounded": "{} has no best version, since paying in more would always look better.",
    }
    return reasons.get(outcome.row["status"], "The search for {} did not finish.").format(f'"{outcome.name}"')


def passed_over(choice: Choice) -> list[str]:
    """Name the policies that have no figures, any triggers that do not hold, and any policy that is unlawful."""
    said = []
    for outcome in choice.outcomes:
        if not outcome.is_solved:
            said.append(unsolved(outcome))
        elif outcome.is_fitted("triggers") and not outcome.is_eligible and outcome is not choice.shown:
            said.append(f'"{outcome.name}" {outcome.standing}, so its table is not put forward.')
        elif outcome.limits(Standing.UNLAWFUL) and outcome not in (choice.shown, choice.other):
            said.append(f'"{outcome.name}" {outcome.standing}, so it is not put forward.')
    return said


def basis(choice: Choice) -> str:
    """Say what a cost is, and what the figures rest on."""
    row, wording = choice.shown.row, choice.wording
    summary = wording.summary
    closing = on_basis(summary["study"]["plan"].get("closing_basis"))
    surplus = ", less the worth of any surplus" if summary["surplus_value"] else ""
    paid = f"{wording.horizon} years' contributions"
    if summary["steps"]:
        paid += ", of whatever the study's own steps charge the sponsor,"
    said = [f"A cost is today's value of {paid} and of any deficit{closing} at the end{surplus}."]
    if not surplus:
        said.append("A surplus at the end counts for nothing in it.")
    if row["expected_cost"] < 0:
        said.append("It is negative where a surplus or refunds outweigh the rest.")
    if "buy-out" in choice.shown.result.tables:
        said.append("After a buy-out nothing more is paid, and every floor and target counts as met.")
    if choice.other or row["status"] != "evaluated" or choice.shown.objective.is_own:
        said.append(choice.shown.objective.definition)
    if choice.shown.is_checked:
        said.append(
            f"Figures come from {summary['scenarios']['check_count']:,} scenarios that no policy was fitted to."
        )
        said.append("Sampling error is at 95% confidence, and leaves out any error in the assumptions.")
    elif row["sample"] == "fit":
        said.append("Nothing was checked out of sample, so these figures flatter a fitted policy.")
    if row["sample"] == "tree":
        said.append("A tree's figures hold inside it only, and flatter it. It is tried under no other assumptions.")
    if choice.shown.floors and pd.isna(choice.shown.breach_ever):
        said.append("The chance of ever being under the floor was not measured, and may be far above that of one year.")
    return sentences(*said, wording.calendar_note)
