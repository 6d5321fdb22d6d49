"""Text with `{{name}}` or `{{name:12.5e}}` in it. `{{!text}}` stands for a literal `{{text}}`."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

from evotell_client.errors import SetupError
from evotell_client.protocol import Choice, Parameter
from evotell_client.protocol.fields import Params, as_text, quote

_BRACES = re.compile(r"\{\{([^{}\r\n]+)\}\}")
_WIDTH = re.compile(r"(?:.?[<>=^])?[-+ ]?z?#?0?(\d*)")  # of a format specification


class Form:
    """Raises `SetupError` at once for whatever would go wrong with some trial's values."""

    def __init__(self, text: str, parameters: Sequence[Parameter], where: str) -> None:
        self._text = text
        self._where = where
        self._parameters = {parameter.name: parameter for parameter in parameters}
        found = {inner: self._parse(inner) for inner in _BRACES.findall(text)}
        self._fields = {inner: field for inner, field in found.items() if field}
        self.samples = [sample for inner in self._fields for sample in self._try_out(inner)]

    @property
    def names(self) -> set[str]:
        return {name for name, _ in self._fields.values()}

    def fill(self, params: Params) -> str:
        def replace(match: re.Match[str]) -> str:
            if match[1] not in self._fields:
                return "{{" + match[1].removeprefix("!") + "}}"
            return self._show(match[1], params[self._fields[match[1]][0]])

        return _BRACES.sub(replace, self._text)

    def _parse(self, inner: str) -> tuple[str, str] | None:
        head, _, spec = inner.rstrip().rpartition(":")
        for field in [(inner, ""), (inner.strip(), ""), (head.strip(), spec)]:
            if field[0] in self._parameters:
                return field
        if re.match(r"\s*[^\W\d]", inner):  # otherwise it is the deck's own syntax, as in {{1, 2}}
            raise SetupError(
                f"{self._where}: {{{{{inner}}}}} names none of the parameters "
                f"{quote(list(self._parameters))}; to keep it as it is, write {{{{!{inner}}}}}"
            )
        return None

    def _try_out(self, inner: str) -> Iterator[str]:
        parameter = self._parameters[self._fields[inner][0]]
        if isinstance(parameter, Choice):
            values = list(parameter.choices)
        else:
            values = [parameter.low, parameter.high]
            if parameter.step is None:  # values between the bounds have more digits
                values += [
                    values[0] + (values[1] - values[0]) / n for n in (math.pi, 1000 * math.pi)
                ]
        return (self._show(inner, value) for value in values)

    def _show(self, inner: str, value: Any) -> str:
        spec = self._fields[inner][1]
        is_number = isinstance(value, int | float) and not isinstance(value, bool)
        try:
            text = format(value if is_number else as_text(value), spec)
            if 0 < (width := int(next(_WIDTH.finditer(spec))[1] or 0)) < len(text):
                raise ValueError(f"{text} is wider than {width}, and would shift the columns")
        except (ValueError, TypeError, OverflowError) as error:
            raise SetupError(
                f"{self._where}: {{{{{inner}}}}} cannot show {quote(value)}: {error}"
            ) from None
        return text
