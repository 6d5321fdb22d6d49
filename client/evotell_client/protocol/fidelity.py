"""A simulator's setting that trades accuracy for time, such as the size of its mesh."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from evotell_client.protocol.fields import Finite, Name, Params, Plain, Request, quote
from evotell_client.protocol.parameters import choice_key, is_plain

MOST_LEVELS = 8


class Fidelity(Request):
    name: Name
    """Under which each trial's `params` has its level."""
    levels: Annotated[list[Plain], Field(min_length=2, max_length=MOST_LEVELS)]
    """From the cheapest to the one that counts."""
    costs: Annotated[list[Annotated[Finite, Field(gt=0)]], Field(max_length=MOST_LEVELS)]
    """Of a run at each level, in any unit."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        levels, costs = self.levels, self.costs
        if not all(map(is_plain, levels)) or len(set(map(choice_key, levels))) < len(levels):
            raise ValueError(f"levels must be different texts or numbers, got {quote(levels)}")
        if len(costs) != len(levels) or costs != sorted(set(costs)):
            raise ValueError(
                f"costs must have a rising number for each of the {len(levels)} levels, since the "
                f"cheapest comes first, got {quote(costs)}"
            )
        return self

    @property
    def shares(self) -> list[float]:
        """Each level's cost, in runs at the last level."""
        return [cost / self.costs[-1] for cost in self.costs]

    def cheap_level(self, params: Params) -> int | None:
        """The place of a trial's level in the list, or None for the last, which is the default."""
        given: Any = params.get(self.name, self.levels[-1])
        keys = list(map(choice_key, self.levels))
        if choice_key(given) not in keys:
            rule = f"must be one of {quote(self.levels)}"
            raise ValueError(f"{quote(self.name)} {rule}, got {quote(given)}")
        return None if choice_key(given) == keys[-1] else keys.index(choice_key(given))
