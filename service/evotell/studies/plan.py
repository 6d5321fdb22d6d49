"""All of a study that never changes, worked out from its spec."""

import secrets
from typing import Any

from evotell.optimizers.base import MAX_COORDINATES, Optimizer, Problem
from evotell.space import Space
from evotell.studies.algorithms import algorithm_of, options_of
from evotell.studies.errors import InvalidError
from evotell_client.protocol import Choice, Parameter, StudySpec, limits
from evotell_client.protocol.fields import Params, quote


class Plan:
    """Raises `InvalidError` for a spec whose parts do not fit together."""

    def __init__(self, spec: StudySpec) -> None:
        self.algorithm = algorithm_of(spec)
        self.seed = secrets.randbits(31) if spec.seed is None else spec.seed
        self.lockstep = self.algorithm.default_lockstep if spec.lockstep is None else spec.lockstep
        self.spec = spec.model_copy(update={"seed": self.seed, "lockstep": self.lockstep})
        self.sign = 1 if spec.direction == "minimize" else -1  # optimizers always minimise
        self.space = Space(spec.parameters)
        self.dimension = len(self.space.free)
        self.start = [self._locate_start(i, params) for i, params in enumerate(spec.start)]
        self.options = options_of(spec, self.space)
        try:
            self.options.check(self.problem(spec.budget))
        except ValueError as error:
            raise InvalidError(f"options.{error}") from None
        self.max_batch = max(limits.BATCH_BYTES // sum(map(_most_bytes, spec.parameters)), 1)
        # The optimizer remembers each point that is out, so this bounds its state.
        self.max_running = 2 * MAX_COORDINATES // max(self.dimension, 10)

    def problem(self, budget: int) -> Problem:
        return Problem(
            dimension=self.dimension,
            budget=max(min(budget, self.space.size or budget) - len(self.start), 1),
            seed=self.seed % 2**64,  # NumPy takes no negative seed
            workers=self.spec.workers,
            lockstep=self.lockstep,
            levels=self.space.levels,
            choices=[axis for axis, name in enumerate(self.space.free) if name in self.space.menus],
            constraints=len(self.spec.constraints),
            start=self.start[0][0] if self.start else None,
        )

    def new_optimizer(self, budget: int) -> Optimizer[Any]:
        return self.algorithm(self.problem(budget), self.options)

    def differences(self, other: "Plan") -> dict[str, str]:
        """By field of the spec, how `other` departs from this plan."""
        ours, theirs = self.spec.model_dump(), other.spec.model_dump()
        if self.options == other.options:  # They are equal once the defaults are filled in.
            theirs["options"] = ours["options"]
        return {
            key: _contrast(key, ours[key], theirs[key]) for key in ours if ours[key] != theirs[key]
        }

    def _locate_start(self, index: int, params: Params) -> tuple[list[float], Params]:
        try:
            return self.space.locate(params)
        except ValueError as error:
            raise InvalidError(f"start[{index}]: {error}") from None


def _most_bytes(parameter: Parameter) -> int:
    """Roughly, of its entry in a trial's params."""
    choices = parameter.choices if isinstance(parameter, Choice) else []
    return len(parameter.name) + max(map(len, map(str, choices)), default=0) + 25


def _contrast(place: str, ours: Any, theirs: Any) -> str:
    """Name the first place where two unequal documents differ."""
    if isinstance(ours, list) and isinstance(theirs, list):
        if len(ours) != len(theirs):
            return f"{place} has {len(ours)} entries, got {len(theirs)}"
        i = next(i for i in range(len(ours)) if ours[i] != theirs[i])
        return _contrast(f"{place}[{i}]", ours[i], theirs[i])
    if isinstance(ours, dict) and isinstance(theirs, dict) and ours.keys() == theirs.keys():
        key = next(key for key in ours if ours[key] != theirs[key])
        return _contrast(f"{place}.{key}", ours[key], theirs[key])
    return f"{place} is {quote(ours)}, got {quote(theirs)}"
