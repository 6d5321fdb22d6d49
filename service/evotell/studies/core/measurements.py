"""A study's measurements as arrays, and each trial's residuals."""

import math
from collections.abc import Mapping, Sequence
from itertools import chain

import numpy as np

from evotell.models.rounding import rounding_errors
from evotell.models.scales import SUMMABLE
from evotell.searches.residuals import Residuals
from evotell_client.protocol import Output
from evotell_client.protocol.outputs import Amounts, as_series

HUGE = 1e20  # A residual beyond this says only that the simulation has blown up.
UNIT_BITS = 32  # The residuals' unit is a power of 2 to this, so that it is usually 1.


class Measurements:
    """Residuals are given in a `unit` of about the measurements' size, which any model can take."""

    def __init__(self, outputs: Sequence[Output]) -> None:
        self._outputs = outputs
        measured = [np.array(as_series(output.measured), float) for output in outputs]
        self._is_there = [~np.isnan(values) for values in measured]
        self._measured = [
            values[there] for values, there in zip(measured, self._is_there, strict=True)
        ]
        self._sigmas = [
            np.array(output.sigmas)[there]
            for output, there in zip(outputs, self._is_there, strict=True)
        ]
        pairs = zip(self._measured, self._sigmas, strict=True)
        with np.errstate(over="ignore"):
            size = math.hypot(*chain(*((values / sigmas).tolist() for values, sigmas in pairs)))
        bits = math.log2(min(max(size or 1, 1 / SUMMABLE), SUMMABLE))
        self.unit = 2.0 ** (UNIT_BITS * round(bits / UNIT_BITS))
        self.length = size / self.unit
        self.count = sum(map(len, self._measured))
        self.without_sigma = [output.name for output in outputs if output.sigma is None]
        self.have_sigma = len(self.without_sigma) < len(outputs)

    def residuals(self, by_trial: Mapping[int, Amounts]) -> dict[int, Residuals]:
        """Each of these trials must have a misfit. Gaps are left out."""
        if not by_trial:
            return {}
        values, errors = [], []
        parts = zip(self._outputs, self._is_there, self._measured, self._sigmas, strict=True)
        with np.errstate(over="ignore"):
            for output, there, measured, sigmas in parts:
                told = [outputs[output.name] or 0.0 for outputs in by_trial.values()]
                simulated = np.array(list(map(as_series, told)), float)[:, there]
                misses = simulated - measured
                if output.censored:
                    misses = np.array(list(map(output.misses, told)), float)[:, there]
                values.append(misses / sigmas / self.unit)
                errors.append(rounding_errors(simulated) / sigmas / self.unit)
        clipped = np.clip(np.hstack(values), -HUGE, HUGE)
        roundings = np.minimum(np.hstack(errors), HUGE).tolist()
        return {
            trial: Residuals(trial, row.copy(), math.hypot(*rounding))
            for trial, row, rounding in zip(by_trial, clipped, roundings, strict=True)
        }
