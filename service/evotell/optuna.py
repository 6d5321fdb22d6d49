"""Evotell's search as a sampler for Optuna."""

import math
import threading
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import optuna
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from optuna.trial import FrozenTrial, TrialState

from evotell.library.connection import connect
from evotell_client import Choice, Float, Int, Study, Trial
from evotell_client.protocol import Parameter, limits
from evotell_client.protocol.seeds import seed_for

__all__ = ["EvotellSampler"]

_Space = dict[str, BaseDistribution]


class EvotellSampler(optuna.samplers.BaseSampler):
    """Searches the parameters that all complete trials share, and draws any others at random.

    `budget` is the number of trials that it plans for. Optuna's storage keeps the results, and the
    search starts afresh from them when the shared parameters change, or in a new process.
    """

    def __init__(self, budget: int, *, seed: int | None = None) -> None:
        if budget < 1:
            raise ValueError(f"budget: must be at least 1, got {budget}")
        self._budget, self._seed = budget, seed
        self._shared = optuna.search_space.IntersectionSearchSpace()
        self._client, self._lock = connect(), threading.RLock()
        self._search: _Search | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """A study may be saved with its sampler. The copy starts from that study's results."""
        return partial(type(self), self._budget, seed=self._seed), ()

    def infer_relative_search_space(self, study: optuna.Study, trial: FrozenTrial) -> _Space:
        self._raise_error_if_multi_objective(study)
        with self._lock:
            return {n: d for n, d in self._shared.calculate(study).items() if not d.single()}

    def sample_relative(
        self, study: optuna.Study, trial: FrozenTrial, search_space: _Space
    ) -> dict[str, Any]:
        if not search_space:
            return {}
        with self._lock:
            if not self._search or self._search.space != search_space:
                self._search = self._start(study, search_space)
            return self._search.ask(trial.number)

    def sample_independent(
        self,
        study: optuna.Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        """Each draw has a seed of its own, so a study that is opened again does not repeat any."""
        seed = None if self._seed is None else seed_for(self._seed, trial.number, param_name)
        sampler = optuna.samplers.RandomSampler(seed)
        return sampler.sample_independent(study, trial, param_name, param_distribution)

    def after_trial(
        self,
        study: optuna.Study,
        trial: FrozenTrial,
        state: TrialState,
        values: Sequence[float] | None,
    ) -> None:
        with self._lock:
            if self._search:
                self._search.tell(trial, values[0] if values and state == state.COMPLETE else None)

    def _start(self, study: optuna.Study, space: _Space) -> "_Search":
        if self._search:
            self._search.study.delete()
        done = study.get_trials(deepcopy=False, states=[TrialState.COMPLETE])
        own = self._client.create_study(
            "optuna",
            [_parameter(f"p{i}", distribution) for i, distribution in enumerate(space.values())],
            budget=self._budget - len(done) if self._budget > len(done) else self._budget,
            direction="maximize" if study.direction == study.direction.MAXIMIZE else "minimize",
            seed=self._seed,
            lease_seconds=limits.LEASE_SECONDS,  # Optuna sends no heartbeats.
            max_consecutive_failures=1_000_000,
        )
        search = _Search(own, space)
        search.add((trial, trial.value) for trial in done)
        return search


class _Search:
    """A study of one space. It numbers the parameters, and the choices, which may be any object."""

    def __init__(self, study: Study, space: _Space) -> None:
        self.study, self.space = study, space
        self._asked: dict[int, Trial] = {}  # by Optuna's number

    def ask(self, number: int) -> dict[str, Any]:
        """Nothing, if every point of a discrete space has been tried."""
        trials = self.study.ask_many(1).trials
        if not trials:  # Optuna goes on beyond the budget.
            self.study.extend(min(2 * self.study.info().budget, 1_000_000_000))
            trials = self.study.ask_many(1).trials
        if not trials:
            return {}
        self._asked[number] = trials[0]
        pairs = zip(self.space.items(), trials[0].params.values(), strict=True)
        return {name: kind.to_external_repr(value) for (name, kind), value in pairs}

    def tell(self, trial: FrozenTrial, value: float | None) -> None:
        """A trial may have had other parameters than it was offered, as when it was enqueued."""
        asked, point = self._asked.pop(trial.number, None), self._point(trial)
        if asked is None:
            self.add([(trial, value)])
        elif point is None or point == self._offered(asked):
            known = value if point else None
            self.study.tell(asked, known, error="failed or pruned" if known is None else None)
        else:
            self.study.release([asked])
            self.add([(trial, value)])

    def add(self, results: Iterable[tuple[FrozenTrial, float | None]]) -> None:
        rows = [
            ",".join(map(repr, [*point, value]))
            for trial, value in results
            if (point := self._point(trial)) and value is not None and math.isfinite(value)
        ]
        titles = ",".join([*(f"p{i}" for i in range(len(self.space))), "value"])
        with TemporaryDirectory() as folder:
            path = Path(folder, "results.csv")
            for start in range(0, len(rows), 400):  # That many fit in a request at any dimension.
                path.write_text("\n".join([titles, *rows[start : start + 400]]))
                self.study.import_csv(path, decimal=".")

    def _offered(self, asked: Trial) -> list[float]:
        """Optuna takes choices that compare equal, such as 1 and True, for the first of them."""
        pairs = zip(self.space.values(), asked.params.values(), strict=True)
        return [kind.to_internal_repr(kind.to_external_repr(value)) for kind, value in pairs]

    def _point(self, trial: FrozenTrial) -> list[float] | None:
        """None unless the trial lies in this space."""
        point = []
        for name, kind in self.space.items():
            if trial.distributions.get(name) != kind:
                return None
            if not kind._contains(value := kind.to_internal_repr(trial.params[name])):
                return None
            point.append(value if isinstance(kind, FloatDistribution) else int(value))
        return point


def _parameter(name: str, kind: BaseDistribution) -> Parameter:
    if isinstance(kind, CategoricalDistribution):
        return Choice(name, list(range(len(kind.choices))))
    if isinstance(kind, IntDistribution):
        return Int(name, kind.low, kind.high, log=kind.log, step=kind.step)
    assert isinstance(kind, FloatDistribution)
    return Float(name, kind.low, kind.high, log=kind.log, step=kind.step)
