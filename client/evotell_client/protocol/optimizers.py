"""The messages that describe algorithms, and the inside of a study's optimizer."""

from typing import Any

from evotell_client.protocol.fields import Params, Reply


class Algorithm(Reply):
    name: str
    description: str
    lockstep: bool
    """The default of the study's `lockstep`."""
    needs_lockstep: bool
    """Whether `lockstep: false` is refused."""
    options: dict[str, Any]
    """A JSON Schema."""


class AlgorithmList(Reply):
    algorithms: list[Algorithm]


class Member(Reply):
    """An evaluated point that the optimizer holds."""

    params: Params
    value: float | None
    """Null if the evaluation failed, or if there are several objectives."""
    feasible: bool


class ClusterInfo(Reply):
    centre: Member
    members: list[Member]
    quota: int
    """How many places of the next generation it has won."""


class RegionInfo(Reply):
    """A box of the space, and the best point known in it. Choices are left out of the bounds."""

    best: Member
    low: Params
    high: Params


class ArchiveInfo(Reply):
    size: int
    depth: int
    regions: list[RegionInfo]
    """The best few."""


class OptimizerInfo(Reply):
    """The inside of an optimizer, in the user's units. What an algorithm lacks is null."""

    algorithm: str
    generation: int
    phase: str
    notes: list[str]
    """What the optimizer has decided, and why."""
    population: list[Member]
    """Best first."""
    groups: list[list[str]] | None = None
    """Parameters that interact, and last those that are `ungrouped`."""
    ungrouped: list[str] | None = None
    """Parameters that act alone, or that the given groups leave out."""
    memories: dict[str, list[float]] | None = None
    """SHADE's successful step sizes `f` and crossover rates `cr`."""
    clusters: list[ClusterInfo] | None = None
    """CSA/DE's clusters, or EGEA's groups."""
    archive: ArchiveInfo | None = None
    """CRDPSO's partition of the space."""
