"""The parts of a runner that outlast any change to its study."""

from collections.abc import Iterable
from pathlib import Path

from evotell_client.runner.deck.trial_facts import Slots
from evotell_client.runner.directories import Directories
from evotell_client.runner.guards.own_files import OwnFiles
from evotell_client.runner.guards.shared_files import SharedFiles
from evotell_client.runner.launchers.processes import Processes
from evotell_client.runner.options import RunnerOptions


class Workplace:
    """`own_files`, such as the database, are left alone wherever they lie."""

    def __init__(self, study: str, options: RunnerOptions, own_files: Iterable[Path] = ()) -> None:
        self.own_files = OwnFiles([*own_files, options.workdir])
        self._writable = [path.resolve() for path in options.shared or ()]
        self.shared = SharedFiles(self._may_change)
        self.directories = Directories(options.workdir.absolute() / study, options.keep)
        self.slots = Slots()
        self.processes = Processes(options.timeout, options.linger)

    def close(self) -> None:
        self.processes.stop()
        self.directories.finish_all()

    def _may_change(self, path: Path) -> bool:
        is_cache = path.name == "__pycache__"
        is_writable = any(map(path.resolve().is_relative_to, self._writable))
        return is_cache or is_writable or path in self.own_files
