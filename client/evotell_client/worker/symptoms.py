"""Recognises the messages with which a faulty set-up fails, whatever the point."""

import re

# These say that the simulation itself went wrong. "error = 0.5" only reports a number.
_SIMULATION_FAILED = re.compile(
    r"diverg|(?:not|no|non|n't)[ -]*converg|\bfail|singular|\babort|infeasible|unstable|invalid"
    r"|\bnan\b|\binf(?:inity)?\b|\berror\b(?!\W*\d)|\"\*{3,}\"",
    re.IGNORECASE,
)
# No point can be the cause of these.
_CERTAIN = {
    r"\Aexit status 127\b|command not found|: \d+: \S+: not found|loading shared librar": (
        "A program or library is missing on this machine; check the PATH"
    ),
    r"\Aexit status 126\b": "A program cannot be run; check its permissions",
    r"can't open file|Can't open perl script|\.(?:sh|py|pl|R|jl|m|js)\W+No such file": (
        "A script is missing; a trial runs in a directory of its own, so put it in the --template"
    ),
    r"\b(?:ModuleNotFound|Import)Error\b": "A module is missing on this machine",
    r"\b(?:Name|Syntax|Indentation)Error\b": "The code has a mistake",
    r"(?i)licen[sc]e.*(?:fail|expire|denied|unavail|down)|\b(?:no|cannot|unable) .*licen[sc]e": (
        "There is no licence; --retries and --retry-delay wait for one"
    ),
}
# These also follow from a failed simulation, as when a script misses the solver's output.
_LIKELY = {
    r"No such file|FileNotFoundError": (
        "A file is missing; a simulator's trial has only the files of the --template"
    ),
    r"Permission denied": "A file is closed to this user",
    r"\b(?:Key|Attribute|Type)Error\b(?!.*NoneType)": "The code has a mistake",
    r"\Acannot use the result": "The result has the wrong form",
}


def advice_for(error: str, otherwise: str | None = None) -> str | None:
    """What to mend, if this failure looks like a fault of the set-up and not of the point."""
    certain = _look_up(_CERTAIN, error)
    if certain or _SIMULATION_FAILED.search(error):
        return certain
    return otherwise or _look_up(_LIKELY, error)


def _look_up(table: dict[str, str], error: str) -> str | None:
    return next((advice for symptom, advice in table.items() if re.search(symptom, error)), None)
