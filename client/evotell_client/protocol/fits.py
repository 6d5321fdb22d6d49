"""The message that says how well a simulator matches its measurements."""

from typing import Any

from evotell_client.protocol.fields import Reply
from evotell_client.protocol.outputs import Amount


class FittedParameter(Reply):
    name: str
    value: Any
    standard_error: float | None
    """In the parameter's own unit. Null where it cannot be given, and then `note` says why."""
    low: float | None
    """With `high`, the 95% interval."""
    high: float | None
    note: str | None


class FittedOutput(Reply):
    name: str
    measured: Amount
    simulated: Amount
    rmse: float
    """In the output's own unit."""


class Fit(Reply):
    """The best trial beside the measurements, and how well those determine each parameter."""

    trial: int
    """Its number."""
    misfit: float
    degrees_of_freedom: int
    """The measurements, less the parameters that they determine."""
    parameters: list[FittedParameter]
    correlations: list[list[float | None]]
    """In the order of `parameters`."""
    outputs: list[FittedOutput]
    note: str | None
