"""A command as the evaluator of trials."""

import json
import logging
import re
import shutil
from itertools import count
from pathlib import Path

from evotell_client.errors import SetupError
from evotell_client.protocol import Result, StudyInfo, Trial
from evotell_client.runner import output
from evotell_client.runner.command import Command
from evotell_client.runner.options import RunnerOptions
from evotell_client.runner.processes import STDERR, STDOUT, Processes
from evotell_client.runner.template import Template
from evotell_client.worker.results import ResultReader

PARAMS = Path("params.json")

log = logging.getLogger("evotell_client")


class Simulator:
    """Checks at once all that can be checked without running a trial."""

    def __init__(
        self, info: StudyInfo, options: RunnerOptions, database: Path | None = None
    ) -> None:
        self._reader, self._options = ResultReader(info), options
        self.folder = options.workdir.absolute() / info.name
        self._output = options.output or STDOUT
        if self._output.is_absolute() or ".." in self._output.parts:
            raise SetupError(f"--output must lie within the trial's directory, got {self._output}")
        try:
            self._pattern = re.compile(options.value, re.MULTILINE) if options.value else None
        except re.error as error:
            raise SetupError(f"--value is not a regular expression: {error}") from None

        # An old result in the template must never pass for this run's.
        own_files = {self._output, PARAMS, STDOUT, STDERR}
        left_out = {(options.template or Path()).resolve() / name for name in own_files - {PARAMS}}
        left_out.add(options.workdir.resolve())
        left_out |= {Path(f"{database}{end}").resolve() for end in ("", "-wal", "-shm") if database}
        self._template = Template(
            options.template,
            info.parameters,
            lambda path: path.parent.resolve() / path.name in left_out,
        )
        self._command = Command(options.command, info.parameters, self._template, own_files)
        if PARAMS in self._template.paths.keys() - self._template.forms.keys():
            log.warning(
                "the template's %s has no placeholders, so each trial's own replaces it", PARAMS
            )
            del self._template.paths[PARAMS]
        self.processes = Processes()

    def evaluate(self, trial: Trial) -> tuple[Result, Path | None]:
        """The result, and the directory of the last try if it is kept."""
        for _ in range(self._options.retries + 1):
            directory = self._new_directory(trial)
            keep = self._options.keep == "all"
            try:
                result = self._try(trial, directory)
                keep = keep or (self._options.keep == "failed" and result.error is not None)
            finally:
                if not keep:
                    shutil.rmtree(directory, ignore_errors=True)
            if result.error is None:
                break
        return result, directory if keep else None

    def _new_directory(self, trial: Trial) -> Path:
        self.folder.mkdir(parents=True, exist_ok=True)
        for attempt in count(1):
            directory = self.folder / f"trial-{trial.number}{f'.{attempt}' if attempt > 1 else ''}"
            try:
                directory.mkdir()
                break
            except FileExistsError:
                continue
        return directory

    def _try(self, trial: Trial, directory: Path) -> Result:
        self._template.copy_to(directory, trial.params)
        if PARAMS not in self._template.paths:
            (directory / PARAMS).write_text(json.dumps(trial.params, indent=2) + "\n")
        arguments = self._command.arguments(trial.params)
        problem = self.processes.run(arguments, directory, self._options.timeout)
        if problem is None:
            try:
                found = output.read_result(directory / self._output, self._pattern)
                return self._reader.read(trial, found)
            except output.OutputError as error:
                problem = str(error)
            except OSError as error:
                problem = f"cannot read {self._output}: {error.strerror}"
        stderr = output.tail(directory / STDERR) if (directory / STDERR).exists() else ""
        return Result(id=trial.id, error=f"{problem}\n{stderr}".strip())
