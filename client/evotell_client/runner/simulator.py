"""A command as the evaluator of trials."""

import json
import logging
import math
import re
from pathlib import Path
from typing import Any

from evotell_client.errors import SetupError
from evotell_client.protocol import Choice, StudyInfo, Trial
from evotell_client.protocol.fields import Params, quote
from evotell_client.protocol.judging import Goal
from evotell_client.protocol.parameters import is_fixed
from evotell_client.runner.deck.command import Command
from evotell_client.runner.deck.template import Template
from evotell_client.runner.deck.trial_facts import PLACEHOLDERS, VARIABLES, trial_facts
from evotell_client.runner.directories import Rank
from evotell_client.runner.guards.disk import DiskWatch
from evotell_client.runner.launchers.processes import STDERR, STDOUT
from evotell_client.runner.options import RunnerOptions
from evotell_client.runner.reading.outputs import Finding, Outputs
from evotell_client.runner.reading.text import last_line_with_a_number, tail
from evotell_client.runner.workplace import Workplace
from evotell_client.worker.evaluation import Evaluation
from evotell_client.worker.results import ResultReader
from evotell_client.worker.symptoms import advice_for

PARAMS = Path("params.json")
LONGEST_DELAY_SECONDS = 3600

log = logging.getLogger("evotell_client")


class Simulator:
    """Checks at once all that can be checked without running a trial."""

    def __init__(self, info: StudyInfo, options: RunnerOptions, workplace: Workplace) -> None:
        self._results, self._options, self._workplace = ResultReader(info), options, workplace
        self._info, self._goal, self.outputs = info, Goal(info), Outputs(info, options)
        derived = [Choice(name, []) for name in info.derived]  # Their values are not known yet.
        own, parameters = workplace.own_files, [*PLACEHOLDERS, *info.parameters, *derived]
        # Those that the template holds must never pass for this run's.
        old_results = {*self.outputs.files.values(), STDOUT, STDERR}
        self.template = Template(
            options.template,
            parameters,
            lambda source, place: place in old_results or source in own,
            options.link or (),
        )
        local = {*old_results, PARAMS}
        self._commands = [
            Command(words, parameters, self.template, local, options.folder, is_first=not index)
            for index, words in enumerate(options.commands)
        ]
        if PARAMS in self.template.paths.keys() - self.template.forms.keys():
            log.warning(
                "the template's %s has no placeholders, so each trial's own replaces it", PARAMS
            )
            del self.template.paths[PARAMS]
        self._check_unused(info)
        self._watch_shared(workplace.directories.folder / "trial")

    @property
    def names(self) -> set[str]:
        """The parameters and derived values that placeholders name."""
        named = self.template.names.union(*(command.names for command in self._commands))
        return named & set(self._info.param_names)

    def evaluate(self, trial: Trial) -> Evaluation:
        """The outcome of the last try."""
        delay, evaluation = self._options.retry_delay, self._try(trial)
        for _ in range(self._options.retries):
            if not evaluation.has_failed:
                break
            self._workplace.processes.sleep(delay)
            delay, evaluation = max(min(2 * delay, LONGEST_DELAY_SECONDS), delay), self._try(trial)
        return evaluation

    def _try(self, trial: Trial) -> Evaluation:
        directories, has_failed, rank = self._workplace.directories, False, None
        directory = directories.new(trial.number)
        try:
            with self._workplace.slots.take() as slot:
                evaluation = self._run(trial, directory, slot)
            has_failed, judged = evaluation.has_failed, evaluation.judgement
            if judged.objectives:
                rank = Rank(judged.violation or 0, judged.objectives, trial.number)
        finally:
            kept = directories.finish(directory, has_failed=has_failed, rank=rank)
        return evaluation.kept_in(kept) if kept else evaluation

    def _run(self, trial: Trial, directory: Path, slot: int) -> Evaluation:
        facts = trial_facts(self._info.seed, trial, slot)
        values = facts | trial.params
        self.template.copy_to(directory, values)
        if PARAMS not in self.template.paths:
            (directory / PARAMS).write_text(json.dumps(trial.params, indent=2) + "\n")
        shared = self._watch_shared(directory, values)
        self._workplace.shared.check(shared)
        results = [directory / file for file in self.outputs.files.values()]
        disk = DiskWatch(directory)
        problem = self._workplace.processes.run(
            [command.arguments(values) for command in self._commands],
            directory,
            results[-1],
            disk.look,
            {VARIABLES[name]: str(fact) for name, fact in facts.items()},
        )
        disk.check({directory / STDOUT, *results})
        evaluation = (
            _failure(trial, directory, problem) if problem else self._read(trial, directory)
        )
        self._workplace.shared.check(shared)
        return evaluation

    def _watch_shared(self, directory: Path, params: Params | None = None) -> list[Path]:
        paths = [path for one in self._commands for path in one.shared_paths(directory, params)]
        paths += self.template.links.values()
        self._workplace.shared.watch(paths)
        return paths

    def _read(self, trial: Trial, directory: Path) -> Evaluation:
        """An output may be absent where a limit is broken, and a NaN where it has no role."""
        amounts: dict[str | None, object] = {}
        faults, absent = list[Finding](), list[Finding]()
        for found in self.outputs.find(directory):
            output = self._goal.outputs.get(found.name or "")
            if not isinstance(found.outcome, str):
                amounts[found.name] = found.outcome.amount
            elif found.name and found.has_no_value and not (output and output.has_role):
                amounts[found.name] = math.nan
            else:
                (faults if found.has_no_value else absent).append(found)
        if not faults and (not absent or self._goal.broken_limits(self._limited(amounts))):
            evaluation = self._results.read(trial, amounts.get(None, amounts))
            if not (absent and evaluation.has_failed):
                return evaluation
        first = (faults or absent)[0]
        hint = self._where_the_result_may_be(directory, first.file)
        return _failure(trial, directory, str(first.outcome), hint)

    def _limited(self, amounts: dict[str | None, Any]) -> dict[str, Any]:
        """Only a study with outputs takes a result that lacks some."""
        return {name: item for name, item in amounts.items() if name and self._goal.has_outputs}

    def _where_the_result_may_be(self, directory: Path, file: Path) -> str | None:
        """A run that ends well and writes numbers has probably been read in the wrong place."""
        inputs = {directory / place for place in (*self.template.paths, PARAMS)}
        written = sorted(path for path in set(directory.iterdir()) - inputs if path.is_file())
        for path in [directory / file, *written]:
            if line := last_line_with_a_number(path):
                return (
                    f"Check {self.outputs.settings} against what the simulator writes; "
                    f"{path.name} has {quote(line, 200)}"
                )
        return None

    def _check_unused(self, info: StudyInfo) -> None:
        used = self.names
        formulas = " ".join([*info.when.values(), *info.derived.values()])
        free = [p.name for p in info.parameters if p.name not in used and not is_fixed(p)]
        unused = [n for n in free if not re.search(rf"(?<!\w){re.escape(n)}(?!\w)", formulas)]
        if used and (added := [name for name in unused if name in info.earlier]):
            raise SetupError(
                f"{quote(added, 200)} was added to the study, and no placeholder in the template "
                "or the command uses it. Add one, and start this worker again"
            )
        if unused:
            log.warning(
                "no placeholder in the template or the command uses %s; that is right only if the "
                "simulator reads %s",
                quote(unused, 200),
                PARAMS,
            )


def _failure(trial: Trial, directory: Path, problem: str, hint: str | None = None) -> Evaluation:
    """Some solvers, such as CalculiX, print their errors to standard output."""
    stdout, stderr = tail(directory / STDOUT), tail(directory / STDERR)
    advice = advice_for(f"{problem}\n{stdout}\n{stderr}", hint)
    return Evaluation.of_failure(trial, f"{problem}\n{stderr or stdout}".strip(), advice)
