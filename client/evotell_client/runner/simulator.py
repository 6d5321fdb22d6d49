"""A command as the evaluator of trials."""

import json
import logging
import re
from dataclasses import replace
from pathlib import Path

from evotell_client.errors import SetupError
from evotell_client.protocol import StudyInfo, Trial
from evotell_client.protocol.fields import Params, quote
from evotell_client.protocol.parameters import is_fixed
from evotell_client.runner import output
from evotell_client.runner.command import Command
from evotell_client.runner.disk import DiskWatch
from evotell_client.runner.matches import OutputError
from evotell_client.runner.options import RunnerOptions
from evotell_client.runner.processes import STDERR, STDOUT
from evotell_client.runner.template import Template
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
        self._output = options.output or STDOUT
        if self._output.is_absolute() or ".." in self._output.parts:
            raise SetupError(f"--output must lie within the trial's directory, got {self._output}")
        try:
            pattern = re.compile(options.value, re.MULTILINE) if options.value else None
        except re.error as error:
            raise SetupError(f"--value is not a regular expression: {error}") from None
        self._reader = output.Reader(pattern)

        own = workplace.own_files
        old_results = {self._output, STDOUT, STDERR}  # They must never pass for this run's.
        self.template = Template(
            options.template,
            info.parameters,
            lambda source, place: place in old_results or source in own,
            options.link or (),
        )
        self.command = Command(
            options.command, info.parameters, self.template, {*old_results, PARAMS}
        )
        if PARAMS in self.template.paths.keys() - self.template.forms.keys():
            log.warning(
                "the template's %s has no placeholders, so each trial's own replaces it", PARAMS
            )
            del self.template.paths[PARAMS]
        self._check_unused(info)
        self._watch_shared(workplace.directories.folder / "trial")

    @property
    def names(self) -> set[str]:
        """The parameters that placeholders name."""
        return self.template.names | self.command.names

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
        directory, has_failed = self._workplace.directories.new(trial.number), False
        try:
            evaluation = self._run(trial, directory)
            has_failed = evaluation.has_failed
        finally:
            kept = self._workplace.directories.finish(directory, has_failed=has_failed)
        return replace(evaluation, directory=kept)

    def _run(self, trial: Trial, directory: Path) -> Evaluation:
        self.template.copy_to(directory, trial.params)
        if PARAMS not in self.template.paths:
            (directory / PARAMS).write_text(json.dumps(trial.params, indent=2) + "\n")
        shared = self._watch_shared(directory, trial.params)
        self._workplace.shared.check(shared)
        arguments, disk = self.command.arguments(trial.params), DiskWatch(directory)
        problem = self._workplace.processes.run(
            arguments, directory, directory / self._output, disk.look
        )
        disk.check({directory / STDOUT, directory / self._output})
        evaluation = (
            _failure(trial, directory, problem) if problem else self._read(trial, directory)
        )
        self._workplace.shared.check(shared)
        return evaluation

    def _watch_shared(self, directory: Path, params: Params | None = None) -> list[Path]:
        paths = [*self.command.shared_paths(directory, params), *self.template.links.values()]
        self._workplace.shared.watch(paths)
        return paths

    def _read(self, trial: Trial, directory: Path) -> Evaluation:
        try:
            return self._results.read(trial, self._reader.read(directory / self._output))
        except OutputError as error:
            problem = str(error)
        except OSError as error:
            problem = f"cannot read {self._output}: {error.strerror}"
        return _failure(trial, directory, problem, self._where_the_result_may_be(directory))

    def _where_the_result_may_be(self, directory: Path) -> str | None:
        """A run that ends well and writes numbers has probably been read in the wrong place."""
        inputs = {directory / place for place in (*self.template.paths, PARAMS)}
        written = sorted(path for path in set(directory.iterdir()) - inputs if path.is_file())
        for path in [directory / self._output, *written]:
            if line := output.last_line_with_a_number(path):
                return (
                    "Check --value and --output against what the simulator writes; "
                    f"{path.name} has {quote(line, 200)}"
                )
        return None

    def _check_unused(self, info: StudyInfo) -> None:
        used = self.names
        unused = [p.name for p in info.parameters if p.name not in used and not is_fixed(p)]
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
    stdout, stderr = output.tail(directory / STDOUT), output.tail(directory / STDERR)
    advice = advice_for(f"{problem}\n{stdout}\n{stderr}", hint)
    return Evaluation.of_failure(trial, f"{problem}\n{stderr or stdout}".strip(), advice)
