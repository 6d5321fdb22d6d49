"""One of Evotell's studies, which follows an Optuna study within one space."""

import math
import uuid
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from evotell.optuna.distributions import Point, Space, as_parameter, as_suggestion, on_grid
from evotell.optuna.history import History, claim_of, point_of
from evotell_client import Client, Trial
from evotell_client.protocol import limits

LARGEST_BUDGET = 1_000_000_000
ROWS_PER_IMPORT = 400  # That many fit in a request at any dimension.

Place = tuple[float, ...]  # the values of a region's free parameters


@dataclass(frozen=True)
class Region:
    """The parameters to search, while others keep the values that an enqueued trial has fixed."""

    free: Space
    fixed: Point

    def locate(self, point: Point) -> Place | None:
        """None unless the point lies here, whatever ranges it was drawn from."""
        if all(point.get(name) == value for name, value in self.fixed.items()) and all(
            name in point and kind._contains(point[name]) for name, kind in self.free.items()
        ):
            return self.place(point)
        return None

    def place(self, point: Point) -> Place:
        return tuple(on_grid(kind, point[name]) for name, kind in self.free.items())


class Search:
    def __init__(
        self, client: Client, history: History, region: Region, budget: int, seed: int | None
    ) -> None:
        self.region, self._history = region, history
        self._titles = [f"p{index}" for index in range(len(region.free))]
        self._study = client.create_study(
            uuid.uuid4().hex,
            list(map(as_parameter, self._titles, region.free.values())),
            budget=min(budget, LARGEST_BUDGET),
            direction="maximize" if history.direction == StudyDirection.MAXIMIZE else "minimize",
            seed=seed,
            lease_seconds=limits.LEASE_SECONDS,  # Optuna sends no heartbeats.
            max_consecutive_failures=LARGEST_BUDGET,
        )
        self._leased: dict[Place, Trial] = {}
        self._known = 0  # how many of the finished trials it has learnt from

    def suggest(self, trial: FrozenTrial) -> dict[str, Any]:
        """A point that no other trial has, or nothing if a discrete space has none left."""
        self._catch_up()
        while asked := self._ask():
            params = {
                name: as_suggestion(kind, asked.params[title])
                for title, (name, kind) in zip(self._titles, self.region.free.items(), strict=True)
            }
            point = {name: self.region.free[name].to_internal_repr(params[name]) for name in params}
            # If another worker has this point, the lease is kept for that worker's result.
            self._leased[self.region.place(point)] = asked
            if self._history.claim(trial, point | self.region.fixed):
                return params
        self._history.claim(trial, {})
        return {}

    def delete(self) -> None:
        self._study.delete()

    def _ask(self) -> Trial | None:
        trials = self._study.ask_many(1).trials
        if not trials and (info := self._study.info()).done + info.counts.running >= info.budget:
            self._study.extend(2 * info.budget)  # Optuna goes on beyond the budget.
            trials = self._study.ask_many(1).trials
        return trials[0] if trials else None

    def _catch_up(self) -> None:
        """Tell the results that the study waits for, and import all others."""
        rows = []
        for trial in self._history.finished[self._known :]:
            value = trial.values[0] if trial.state == TrialState.COMPLETE else math.nan
            # The offered point fails if the trial ended before it, or had ranges that lack it.
            offered, tried = map(self.region.locate, (claim_of(trial), point_of(trial)))
            for place, result in {offered: math.nan, tried: value}.items():
                if place and (asked := self._leased.pop(place, None)):
                    self._study.tell(asked, result)
                elif place:
                    rows.append([*place, result])
        self._import(rows)
        self._known = len(self._history.finished)
        claimed = {self.region.locate(claim_of(trial)) for trial in self._history.running}
        if given_up := [place for place in self._leased if place not in claimed]:
            self._study.release(map(self._leased.pop, given_up))

    def _import(self, rows: list[list[float]]) -> None:
        for start in range(0, len(rows), ROWS_PER_IMPORT):
            lines = [",".join(map(str, row)) for row in rows[start : start + ROWS_PER_IMPORT]]
            with TemporaryDirectory() as folder:
                path = Path(folder, "results.csv")
                path.write_text("\n".join([",".join([*self._titles, "value"]), *lines]))
                self._study.import_csv(path, decimal=".")
