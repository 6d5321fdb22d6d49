"""Parameters and outputs in a few words, for people."""

import math

from evotell_client.protocol.fields import quote
from evotell_client.protocol.judging import Goal
from evotell_client.protocol.outputs import Amount, Output, as_series
from evotell_client.protocol.parameters import Choice, Parameter
from evotell_client.protocol.places import describe_span
from evotell_client.protocol.study_info import Estimate
from evotell_client.protocol.trials import TrialRecord

WHY_NOT_THE_BEST_SEEN = (
    "The best value seen owes part of its lead to luck, so the recommended point was chosen by "
    "a model of the mean."
)


def describe_range(parameter: Parameter) -> str:
    if isinstance(parameter, Choice):
        return quote(parameter.choices)
    scale = ", log" if parameter.log else ""
    step = f", step {parameter.step}" if parameter.step else ""
    return f"{parameter.low} to {parameter.high}{scale or step}"


def describe_role(output: Output) -> str:
    roles: list[str] = [output.direction] if output.direction else []
    if isinstance(output.measured, list):
        roles.append(f"match {sum(item is not None for item in output.measured):,} measurements")
    elif output.measured is not None:
        roles.append(f"match {output.measured:.10g}")
    if output.at:
        roles[-1] += f" {describe_span(output.at)}"
    if output.censored:
        roles.append(f"{sum(map(bool, output.censored)):,} censored")
    if isinstance(output.sigma, str):
        roles.append(f"sigma {output.sigma}")
    elif output.sigma is not None:
        sigmas = [sigma for sigma in as_series(output.sigma) if sigma is not None]
        ends = sorted({min(sigmas), max(sigmas)})
        roles.append("sigma " + " to ".join(f"{end:.6g}" for end in ends))
    if output.sigma_min:
        roles[-1] += f" but at least {output.sigma_min:.6g}"
    for word, bound in (("at least", output.min), ("at most", output.max)):
        roles += [] if bound is None else [f"{word} {bound:.10g}"]
    return ", ".join(roles) or "recorded"


def describe_amount(amount: Amount | None) -> str:
    if not isinstance(amount, list):
        return "-" if amount is None else f"{amount:.8g}"
    numbers = [item for item in amount if item is not None] or [0.0]
    return f"{len(amount):,} numbers from {min(numbers):.6g} to {max(numbers):.6g}"


def describe_output(goal: Goal, name: str, amount: Amount | None) -> str:
    """A series with a role is shown by its worst number, and by the case that has it."""
    output = goal.outputs.get(name)
    if not (output and isinstance(amount, list)) or output.measured is not None:
        return describe_amount(amount)
    worst = output.as_one_number([number for number in amount if number is not None])
    if worst is not None and (label := goal.label(name, amount, amount.index(worst))):
        return f"{describe_amount(worst)} in {label}" + " (some cases were not run)" * (
            None in amount
        )
    return describe_amount(amount)


def describe_cases(goal: Goal, name: str, amount: Amount | None) -> str:
    """Each number of a series by its case. It is empty if they have no names."""
    numbers = as_series(amount) if goal.label(name, amount, 0) else []
    return ", ".join(
        f"{goal.label(name, amount, i)} {describe_amount(n)}" for i, n in enumerate(numbers)
    )


def describe_within(value: float, low: float, high: float, least_digits: int = 6) -> str:
    """With enough digits to show where it lies in this interval."""
    if low == high:
        return f"{value:.10g}"
    ratio = max(abs(low), abs(high)) / (high - low) if 0 < high - low < math.inf else 1
    digits = min(max(3 + int(math.log10(ratio)), least_digits), 15)
    return f"{value:.{digits}g}"


def describe_interval(low: float, high: float) -> str:
    """With enough digits to show its width."""
    return " to ".join(describe_within(end, low, high, least_digits=3) for end in (low, high))


def describe_objectives(goal: Goal, trial: TrialRecord) -> str:
    """A trial's value, or each of several objectives by name."""
    if not goal.has_front:
        return describe_amount(trial.value)
    amounts = ((o.name, o.of(trial.outputs, trial.misfit)) for o in goal.objectives)
    return ", ".join(f"{name} {describe_amount(amount)}" for name, amount in amounts)


def describe_estimate(estimate: Estimate) -> str:
    interval = describe_interval(estimate.low, estimate.high)
    mean = describe_within(estimate.value, estimate.low, estimate.high)
    return f"{mean} (95% interval {interval}, from {estimate.repeats} repeats)"


def describe_stall(since_gain: int) -> str:
    """The count starts again when the search is changed, so the last gain may be older."""
    results = "result" if since_gain == 1 else f"{since_gain:,} results"
    return f"no real gain in the last {results}"
