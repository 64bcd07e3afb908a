"""SNAPHU's command line and configuration files, read by its rules: from left to right, and the last value holds."""

from __future__ import annotations

import difflib
import json
import os
import re
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from insar_unwrap._cli.snaphu import keywords
from insar_unwrap._errors import InputError
from insar_unwrap._text import read_text

# SNAPHU's fullest configuration file has some 30 kB. Anything far larger is a raster given by mistake.
_MOST_CONFIGURATION_BYTES = 2**22


class Settings:
    """The value of each keyword, whether a flag or a line of configuration gave it."""

    def __init__(self, words: Sequence[str]) -> None:
        self._given: dict[str, Any] = {}
        self._origins: dict[str, str] = {}
        self._configurations: list[Path] = []
        waiting = deque(words)
        while waiting:
            self._read_argument(waiting.popleft(), waiting)
        self._require_possible()

    def __getitem__(self, keyword: str) -> Any:
        return self._given.get(keyword, keywords.DEFAULTS[keyword])

    @property
    def input_files(self) -> list[Path]:
        return [*self._configurations, *(Path(self[name]) for name in keywords.INPUT_FILES.split() if self[name])]

    @property
    def passed_over(self) -> list[str]:
        return [keyword for keyword in self._given if keyword in keywords.PASSED_OVER]

    @property
    def is_unwrapped(self) -> bool:
        return bool(self["UNWRAPPED_IN"] or self["REGROWCONNCOMPS"])

    def named(self, keyword: str) -> str:
        """The keyword, and the flag or line that gave it."""
        return f"{keyword} ({self._origins[keyword]})" if keyword in self._origins else keyword

    def as_configuration(self) -> str:
        values = {keyword: self[keyword] for keyword in keywords.HONOURED} | self._given
        return "".join(
            f"{keyword}  {_as_word(value)}\n" for keyword, value in values.items() if value not in (None, "")
        )

    def _read_argument(self, word: str, waiting: deque[str]) -> None:
        if word.startswith("--") or word == "-":
            self._read_flag(word, waiting)
        elif word.startswith("-"):
            # Letters may be run together, but only the last can take a value.
            for letter in word[1:-1]:
                self._read_flag(f"-{letter}", deque())
            self._read_flag(f"-{word[-1]}", waiting)
        elif missing := [keyword for keyword in ("INFILE", "LINELENGTH") if not self[keyword]]:
            self._set(missing[0], word, "the command line")
        else:
            raise InputError(
                f"{word!r} is one argument too many: {self.named('INFILE')} is already {self['INFILE']}, "
                f"and {self.named('LINELENGTH')} is {self['LINELENGTH']}"
            )

    def _read_flag(self, flag: str, waiting: deque[str]) -> None:
        def argument(meaning: str) -> str:
            if not waiting:
                raise InputError(f"{flag} needs {meaning} as a separate argument after it")
            return waiting.popleft()

        if flag == "-f":
            self._read_configuration(argument("a file's name"))
        elif flag == "-C":
            self._read_line(argument("a keyword and its value, in quotes,"), flag)
        elif flag in keywords.FLAGS:
            for keyword, _, value in (setting.partition("=") for setting in keywords.FLAGS[flag].split()):
                self._set(keyword, value or argument(f"its {keyword}"), flag)
        elif flag in keywords.REFUSED_FLAGS:
            raise InputError(f"{flag} is not supported: {keywords.REFUSED_FLAGS[flag]}")
        else:
            raise InputError(f"{flag} is not one of SNAPHU's flags; 'insar-unwrap snaphu --help' lists them")

    def _read_configuration(self, name: str) -> None:
        if not name:  # as a script's unset variable gives it
            return
        self._configurations.append(Path(name))
        earlier_log = self["LOGFILE"]
        for number, line in enumerate(read_text(name, _MOST_CONFIGURATION_BYTES).split("\n"), 1):
            self._read_line(line, f"{name}, line {number}")
        # A log names itself. When it is run, it already holds the settings, and stays as it is.
        with suppress(OSError):
            if self["LOGFILE"] != earlier_log and os.path.samefile(self["LOGFILE"], name):
                self._given["LOGFILE"] = earlier_log

    def _read_line(self, line: str, origin: str) -> None:
        """A line that starts with neither a letter nor a digit is a comment, as is all that follows the value."""
        # A byte-order mark inside joined files, or a space of no width, would make a comment of a setting.
        fields = re.sub("[\ufeff\u200b]", "", line).split(maxsplit=1)
        if not fields or not fields[0][0].isalnum():
            return
        keyword = keywords.ALIASES.get(fields[0], fields[0])
        if keyword not in keywords.KINDS:
            likely = difflib.get_close_matches(keyword.upper(), keywords.KINDS, 1)
            remedy = f"did you mean {likely[0]}?" if likely else "start the line with # if it is a comment"
            raise InputError(f"{keyword[:40]!r} ({origin}) is not one of SNAPHU's keywords; {remedy}")
        if len(fields) == 1:
            raise InputError(f"{fields[0]} ({origin}) has no value; give one after it, or remove the line")
        self._set(keyword, _first_word(fields[1]), origin)

    def _set(self, keyword: str, word: str, origin: str) -> None:
        self._origins[keyword] = origin
        try:
            self._given[keyword] = keywords.KINDS[keyword](word)
        except ValueError as wanted:
            raise InputError(f"{self.named(keyword)} is {word!r}; give {wanted}") from None

    def _require_possible(self) -> None:
        for keyword, (_, reason) in keywords.REFUSED.items():
            if self._given.get(keyword):
                raise InputError(f"{self.named(keyword)} is not supported: {reason}")
        for keyword in ("INFILE", "LINELENGTH", "CONNCOMPFILE" if self["REGROWCONNCOMPS"] else "OUTFILE"):
            if not self[keyword]:
                raise InputError(f"{keyword} is missing; give it on the command line or in a configuration file")
        if (self["AMPFILE"] or self["AMPFILE2"]) and (self["PWRFILE"] or self["PWRFILE2"]):
            raise InputError("AMPFILE (-a) and PWRFILE (-A) are both given; give the amplitude or the power")


def _is_plain(name: str) -> bool:
    return name.isprintable() and " " not in name and not name.startswith('"')


def _first_word(text: str) -> str:
    """Or the name that `_as_word` had to quote."""
    with suppress(ValueError):
        if text.startswith('"') and not _is_plain(name := json.JSONDecoder().raw_decode(text)[0]) and "\0" not in name:
            return str(name)
    return text.split()[0]


def _as_word(value: Any) -> str:
    if isinstance(value, str) and not _is_plain(value):
        return json.dumps(value)  # SNAPHU has no way to write it, and a line break would start another setting
    if isinstance(value, bool):
        return str(value).upper()
    # SNAPHU refuses 4.0 where it wants a whole number.
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)
