"""One sitting of a worker that runs a simulator: from its first ask to its last signal."""

import signal
import sys
from pathlib import Path
from typing import NoReturn

from evotell_client.client import Study
from evotell_client.protocol import Result, Trial
from evotell_client.protocol.fields import printable
from evotell_client.runner.options import RunnerOptions
from evotell_client.runner.simulator import Simulator
from evotell_client.runner.spool import Spool
from evotell_client.worker.allowance import Allowance
from evotell_client.worker.loop import Worker
from evotell_client.worker.progress import show_progress

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def run_simulator(study: Study, options: RunnerOptions, database: Path | None = None) -> None:
    """`database` is a file to leave out of the template, should it lie there."""
    info = study.info()
    simulator = Simulator(info, options, database)
    spool = Spool(simulator.folder, info)
    spool.catch_up(study)

    def evaluate(trial: Trial) -> Result:
        result, directory = simulator.evaluate(trial)
        spool.keep(result)
        _report(trial, result, directory)
        return result

    def stop(number: int, _frame: object) -> NoReturn:
        for other in STOP_SIGNALS:  # a second signal must not cut the clearing up short
            signal.signal(other, signal.SIG_IGN)
        raise SystemExit(128 + number)

    for number in STOP_SIGNALS:
        if number == signal.SIGINT or signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, stop)
    worker = Worker(
        study,
        info,
        evaluate,
        jobs=options.jobs,
        allowance=Allowance(options.max_trials, options.max_time),
        on_told=spool.discard,
    )
    with spool.signed_in(worker.name), show_progress(study):
        try:
            worker.run()
        finally:
            simulator.processes.stop()


def _report(trial: Trial, result: Result, directory: Path | None) -> None:
    """A terminal has the progress bar, and is told of failures only."""
    if result.error is not None:
        lines = result.error.splitlines() or [""]
        cause = lines[0] if len(lines) == 1 else f"{lines[0]}: {lines[-1]}"
        place = f" (see {directory})" if directory else ""
        sys.stderr.write(f"trial {trial.number} failed: {printable(cause)}{place}\n")
    elif not sys.stderr.isatty():
        sys.stderr.write(f"trial {trial.number}: {result.value}\n")
