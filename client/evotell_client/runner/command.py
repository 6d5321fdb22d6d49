"""The command line that the user typed, as it has to be spelt in a trial's directory."""

import os
import re
import shutil
from collections.abc import Collection, Sequence
from pathlib import Path

from evotell_client.errors import SetupError
from evotell_client.protocol import Parameter
from evotell_client.protocol.fields import Params, quote
from evotell_client.runner.placeholders import Form
from evotell_client.runner.template import Template

_SCRIPT = re.compile(r"[\w./][\w./-]{0,250}\.(sh|py|pl|rb|jl|js|mjs|m|R|tcl|lua)")


class Command:
    """A word that names a file of the template, or one of `local_files`, means the trial's own.
    A word that names any other file where the worker was started is made absolute.
    """

    def __init__(
        self,
        words: Sequence[str],
        parameters: Sequence[Parameter],
        template: Template,
        local_files: Collection[Path],
    ) -> None:
        self._words = words
        self._forms = [Form(word, parameters, "the command") for word in words]
        self._local = {*template.paths, *local_files}
        self._sources = template.paths
        self._places = {source.absolute(): place for place, source in template.paths.items()}
        if not self._forms[0].names:
            self._check_program(self._forms[0].fill({}))
        for script in map(Path, filter(_SCRIPT.fullmatch, words[1:2])):  # as in `python typo.py`
            if script not in self._local and not script.exists():
                raise SetupError(f"the script {quote(str(script))} does not exist")

    def arguments(self, params: Params) -> list[str]:
        program, *rest = (form.fill(params) for form in self._forms)
        program = self._locate(program) if "/" in program else program
        return [program, *map(self._argument, self._words[1:], rest)]

    def _argument(self, typed: str, filled: str) -> str:
        """A path may follow a `--flag=`. A parameter's value is never taken for one."""
        flag = match[0] if (match := re.match(r"-[\w-]*=", typed)) else ""
        if typed.removeprefix(flag).startswith("{{"):
            return filled
        return flag + self._locate(filled.removeprefix(flag))

    def _locate(self, word: str) -> str:
        path = Path(word)
        if not word or path in self._local:
            return word
        if place := self._places.get(path.absolute()):
            return f"./{place}"
        # A bare word such as `run` or `.` is more often a subcommand or the trial's directory.
        exists = os.path.exists if "/" in word else os.path.isfile  # `Path` raises for long words
        return str(path.absolute()) if exists(word) and path != Path() else word

    def _check_program(self, program: str) -> None:
        source = self._sources.get(Path(program), Path(program)).absolute()
        if shutil.which(str(source) if "/" in program else program):
            return
        if not source.is_file():
            raise SetupError(f"the command {quote(program)} does not exist")
        if "/" in program:
            raise SetupError(f"the command {quote(program)} is not executable; try chmod +x")
        raise SetupError(f"the command {quote(program)} is not on the PATH; try ./{program}")
