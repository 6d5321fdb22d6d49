"""What Optuna's storage says of one study. It is the only source of results."""

from optuna import Study
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from evotell.optuna.distributions import Point, Space, is_searchable, spanning
from evotell_client.protocol import limits

# The system attribute in which a trial names the point that it was offered, for other workers.
_CLAIM = "evotell:point"


class History:
    def __init__(self, study: Study) -> None:
        self.direction = study.direction
        self.finished: list[FrozenTrial] = []  # in the order in which they were first seen
        self.running: list[FrozenTrial] = []
        self.best: FrozenTrial | None = None
        self.unshared: set[str] = set()  # names that only some complete trials have
        self._storage, self._study_id = study._storage, study._study_id
        self._name = study.study_name
        self._numbers: set[int] = set()
        self._shared: dict[str, bool] = {}  # whether all complete trials since its first have it
        self._latest: Space = {}
        self._widest: Space = {}
        self._ranges: Space = {}
        self._is_searchable: dict[str, bool] = {}

    def follow(self, study: Study) -> bool:
        """Read on, or return False if this is another study. Names and ids may both be reused."""
        trials = study._storage.get_all_trials(study._study_id, deepcopy=False)
        if (study.study_name, study.direction) != (self._name, self.direction):
            return False
        if self.finished and not any(_is_same(t, self.finished[-1]) for t in reversed(trials)):
            return False
        self._storage, self._study_id = study._storage, study._study_id
        self._read(trials)
        return True

    def claim(self, trial: FrozenTrial, point: Point) -> bool:
        """Whether the trial may have this point, which no other may be trying.

        It writes first and reads then, so of two workers with one point, at least one gives way.
        """
        self._storage.set_trial_system_attr(trial._trial_id, _CLAIM, point)
        known = len(self.finished)
        self._read(self._storage.get_all_trials(self._study_id, deepcopy=False))
        others = (t for t in (*self.running, *self.finished[known:]) if t.number != trial.number)
        return not point or point not in map(claim_of, others)

    def space(self) -> Space:
        """The parameters that every complete trial has had since they first appeared."""
        names = sorted(name for name, is_shared in self._shared.items() if is_shared)
        searchable = [name for name in names if self._is_searchable[name]]
        return {name: self._ranges[name] for name in searchable[: limits.PARAMETERS]}

    def _read(self, trials: list[FrozenTrial]) -> None:
        """A study's own `get_trials` would show only one bracket of a `HyperbandPruner`."""
        unread = [trial for trial in trials if trial.number not in self._numbers]
        self.running = [trial for trial in unread if trial.state == TrialState.RUNNING]
        for trial in unread:
            if trial.state.is_finished():
                self._numbers.add(trial.number)
                self.finished.append(trial)
                self._note_ranges(trial)
            if trial.state == TrialState.COMPLETE:
                self._note_result(trial)

    def _note_ranges(self, trial: FrozenTrial) -> None:
        """A range that comes twice in a row holds. One that keeps changing is searched in full."""
        for name, kind in trial.distributions.items():
            self._widest[name] = spanning(self._widest.get(name, kind), kind)
            chosen = kind if self._latest.get(name) == kind else self._widest[name]
            if chosen != self._ranges.get(name):
                self._ranges[name], self._is_searchable[name] = chosen, is_searchable(chosen)
            self._latest[name] = kind

    def _note_result(self, trial: FrozenTrial) -> None:
        if self.best:
            self.unshared |= self._shared.keys() ^ trial.params.keys()
        self._shared = dict.fromkeys(trial.params, True) | {
            name: is_shared and name in trial.params for name, is_shared in self._shared.items()
        }
        choose = max if self.direction == StudyDirection.MAXIMIZE else min
        self.best = choose(self.best or trial, trial, key=lambda one: one.values[0])


def point_of(trial: FrozenTrial) -> Point:
    return {n: kind.to_internal_repr(trial.params[n]) for n, kind in trial.distributions.items()}


def claim_of(trial: FrozenTrial) -> Point:
    return dict(trial.system_attrs.get(_CLAIM, {}))


def _is_same(one: FrozenTrial, other: FrozenTrial) -> bool:
    return (one.number, one.datetime_complete) == (other.number, other.datetime_complete)
