"""Text with `{{name}}` or `{{name:12.5e}}` in it. `{{!text}}` stands for a literal `{{text}}`."""

import logging
import math
import re
from collections.abc import Sequence
from typing import Any

from evotell_client.errors import SetupError
from evotell_client.numbers import fit_to_field, read_number, write_float
from evotell_client.protocol import Choice, Parameter
from evotell_client.protocol.fields import Params, as_text, quote
from evotell_client.runner.deck.trial_facts import VARIABLES

COARSE = 1e-3  # of a parameter's range, or of its step

_PADDING = re.compile(r"(?:.?[<>^])?(?:[1-9]\d*)?")  # a format that says nothing of the digits
_BRACES = re.compile(r"\{\{([^{}\r\n]+)\}\}")
_WIDTH = re.compile(r"(?:.?[<>=^])?[-+ ]?z?#?0?(\d*)")  # of a format specification

log = logging.getLogger("evotell_client")


class Form:
    """Raises `SetupError` at once for whatever would go wrong with some trial's values."""

    def __init__(self, text: str, parameters: Sequence[Parameter], where: str) -> None:
        self.text = text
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

        return _BRACES.sub(replace, self.text)

    def _parse(self, inner: str) -> tuple[str, str] | None:
        head, _, spec = inner.rstrip().rpartition(":")
        for field in [(inner, ""), (inner.strip(), ""), (head.strip(), spec)]:
            if field[0] in self._parameters:
                return field
        if re.match(r"\s*[^\W\d]", inner):  # Otherwise it is the deck's own syntax, as in {{1, 2}}.
            own = [n for n in self._parameters if (n in VARIABLES) == ("trial." in inner)]
            raise SetupError(
                f"{self._where}: {{{{{inner}}}}} names none of the parameters "
                f"{quote(own)}; add it to the study, or to keep it as it is, write {{{{!{inner}}}}}"
            )
        return None

    def _try_out(self, inner: str) -> list[str]:
        parameter = self._parameters[self._fields[inner][0]]
        values = _samples(parameter)
        shown = [self._show(inner, value) for value in values]
        for value, text in zip(values, shown, strict=True):
            if _is_too_coarse(parameter, value, text):
                log.warning(
                    "%s: {{%s}} writes %s as %s, so the simulator will not get the value that is "
                    "recorded; give the format more digits, or the parameter a step",
                    *(self._where, inner, value, text.strip()),
                )
                break
        return shown

    def _show(self, inner: str, value: Any) -> str:
        spec = self._fields[inner][1]
        is_number = isinstance(value, int | float) and not isinstance(value, bool)
        try:
            if isinstance(value, float) and _PADDING.fullmatch(spec):
                text = format(write_float(value), f">{spec}" if spec.isdigit() else spec)
            else:
                text = format(value if is_number else as_text(value), spec)
            if 0 < (width := int(next(_WIDTH.finditer(spec))[1] or 0)) < len(text):
                raise ValueError(f"{text} is wider than {width}, and would shift the columns")
        except (ValueError, TypeError, OverflowError) as error:
            raise SetupError(
                f"{self._where}: {{{{{inner}}}}} cannot show {quote(value)}: {error}"
            ) from None
        return text


def _samples(parameter: Parameter) -> list[Any]:
    """The bounds, and values between them, which have more digits."""
    if isinstance(parameter, Choice):
        return list(parameter.choices)
    low, high = parameter.low, parameter.high
    if parameter.step is not None:
        steps = [low + count * parameter.step for count in (1, 2, 3)]
        return [low, high, *(round(value, 12) for value in steps if value < high)]
    between = [low + (high - low) / n for n in (math.e, math.pi, 1000 * math.pi)]
    if parameter.log:
        between.append(min(low * math.pi / 3, high))
    return [low, high, *map(fit_to_field, between)]


def _is_too_coarse(parameter: Parameter, value: Any, text: str) -> bool:
    """Whether the text is further from the value than the search can overlook."""
    written = read_number(text)
    if written is None or isinstance(value, str | bool | None):
        return False
    if isinstance(parameter, Choice) or parameter.low == parameter.high:
        scale = abs(value)
    elif parameter.log:
        scale = value * math.log(parameter.high / parameter.low)
    else:
        scale = parameter.step or parameter.high - parameter.low
    return bool(abs(written - value) > COARSE * scale)
