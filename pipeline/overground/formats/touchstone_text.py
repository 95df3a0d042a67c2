"""The layout of a Touchstone file: its keywords and its records of numbers.

The source is the IBIS Open Forum's "Touchstone File Format Specification", version 2.1.
"""

import math
import re
from dataclasses import dataclass, field

from overground.formats.touchstone_options import (
    EXAMPLE,
    Options,
    is_option_line,
    parse_options,
    parse_row,
)
from overground_solver import InputError

_KEYWORDS = (
    "version",
    "number of ports",
    "two-port data order",
    "number of frequencies",
    "number of noise frequencies",
    "reference",
    "matrix format",
    "mixed-mode order",
)
_NOISE_ROW = 5  # numbers


@dataclass
class Record:
    """The numbers of one frequency."""

    line: int
    numbers: list[float] = field(default_factory=list)  # the frequency, then pairs
    impedances: list[float] = field(default_factory=list)  # the pairs that field solvers add


@dataclass
class Contents:
    """What a file says, gathered line by line."""

    ports: int | None  # from the file's ending, a keyword or the first record
    stated_unit: str | None
    options: Options | None = None
    keywords: dict[str, str] = field(default_factory=dict)  # in lower case; none in version 1
    records: list[Record] = field(default_factory=list)
    # "head", "reference", "begin information", "network data", "noise data" or "end"
    section: str = "head"
    in_impedances: bool = False
    in_noise: bool = False

    @property
    def is_version_two(self) -> bool:
        """Whether the file has keywords."""
        return bool(self.keywords)

    @property
    def matrix_format(self) -> str:
        """Which part of each matrix is written: "full", "lower" or "upper"."""
        return self.keywords.get("matrix format", "full")

    @property
    def references(self) -> list[float]:
        """The resistances of [Reference] in ohms, if any."""
        return parse_row(self.keywords.get("reference", ""))

    @property
    def record_size(self) -> int | None:
        """How many numbers each frequency has, if the ports are known."""
        if self.ports is None:
            return None
        if self.matrix_format == "full":
            return 1 + 2 * self.ports**2
        return 1 + self.ports * (self.ports + 1)

    def add_line(self, number: int, full_line: str) -> None:
        """Take in the next line of the file."""
        line, _, comment = full_line.partition("!")
        line = line.strip(' \t",;')
        if self.section == "begin information":
            if line.lower().startswith("[end information]"):
                self.section = "head"
        elif not line:
            self._add_comment(comment)
        elif line[0] == "#":
            self._add_options(line)
        elif line[0] == "[":
            self._add_keyword(line)
        elif self.section == "reference":
            self.keywords["reference"] += f" {line}"
        elif self.section == "network data":
            if self.records or re.match(r"[-+.\d]", line):  # words above the data are a title
                self._add_row(number, parse_row(line))
        elif self.section == "head" and (self.is_version_two or _is_row_of_numbers(line)):
            self._refuse_early_row(line)

    def _refuse_early_row(self, line: str) -> None:
        if self.is_version_two:
            raise InputError(f"{line!r:.60} stands above [Network Data]; start a comment with !")
        raise InputError(
            "no option line stands above these numbers, so the frequency has no unit; "
            f"add one like {EXAMPLE}"
        )

    def _add_comment(self, comment: str) -> None:
        """Keep the port impedances that HFSS writes below each record, over several lines."""
        opening = re.match(r"(?i)\s*port impedances?[\s!:]*(.*)", comment)
        if not self.records or not (opening or self.in_impedances):
            return
        try:
            numbers = parse_row(opening[1] if opening else comment)
        except InputError:
            numbers = []
        self.records[-1].impedances += numbers
        self.in_impedances = bool(numbers or opening)

    def _add_options(self, line: str) -> None:
        if not is_option_line(line) or (self.options and not self.records):
            return
        if self.options and not re.search(r"(?i)\b(ri|ma|db)\b", line):
            return
        options = parse_options(line, self.stated_unit)
        if self.options and options != self.options:
            raise InputError("the options change within the file; save each sweep on its own")
        self.options = options
        if not self.is_version_two:
            self.section = "network data"

    def _add_keyword(self, line: str) -> None:
        name, _, value = line[1:].lower().partition("]")
        name = " ".join(name.replace("_", " ").split())
        if self.records and name not in ("noise data", "end"):
            raise InputError(f"{line!r:.40} follows the data; save each sweep on its own")
        if name in ("begin information", "network data", "noise data", "end"):
            self.section = name
            return
        if name not in _KEYWORDS:
            raise InputError(f"the keyword {line!r:.40} is not read; export plain Touchstone")
        self.keywords[name] = value.strip(' \t",;')
        self.section = "reference" if name == "reference" else "head"
        if name == "number of ports":
            self.ports = self.count_in(name)
        if self.matrix_format not in ("full", "lower", "upper"):
            raise InputError("[Matrix Format] must be Full, Lower or Upper")

    def count_in(self, keyword: str) -> int:
        """Return the whole number that follows a keyword."""
        value = self.keywords[keyword]
        if not re.fullmatch(r"0*[1-9]\d{0,9}", value):
            raise InputError(f"[{keyword.title()}] must be a whole number above 0, not {value!r}")
        return int(value)

    def _add_row(self, number: int, row: list[float]) -> None:
        self.in_impedances = False
        # Only a record's first row has a frequency, and so an odd count of numbers.
        if self.ports is None and self.records and len(row) % 2:
            self.infer_ports()
        if not self.records or len(self.records[-1].numbers) == self.record_size:
            if self._is_noise(row):
                return
            self.records.append(Record(number))
        numbers = self.records[-1].numbers
        numbers += row
        if len(row) < 2 or len(numbers) % 2 == 0 or len(numbers) > (self.record_size or math.inf):
            if len(row) == 2 and len(self.records) == 1:
                raise InputError("it holds magnitudes only; export the phase too")
            raise InputError(
                f"a frequency of {self.ports or 1} port(s) needs {self.record_size or 3} numbers; "
                "check the line and the file's ending (.s1p, .s2p)"
            )

    def _is_noise(self, row: list[float]) -> bool:
        """Return whether the row holds noise parameters, which follow a two-port's data."""
        if self.ports != 2 or self.is_version_two or not self.records or len(row) != _NOISE_ROW:
            return False
        self.in_noise = self.in_noise or row[0] <= self.records[-1].numbers[0]
        return self.in_noise

    def infer_ports(self) -> None:
        """Set the number of ports from the size of the first record."""
        size = len(self.records[0].numbers)
        self.ports = math.isqrt((size - 1) // 2)
        if size != self.record_size:
            raise InputError(
                f"its first frequency has {size} numbers, which fits no number of ports; "
                "export it again"
            )


def _is_row_of_numbers(line: str) -> bool:
    return bool(re.fullmatch(r"([-+]?[\d.]+(e[-+]?\d+)?\s+){2,}", line.lower() + " "))


def parse_contents(text: str, ports: int | None, stated_unit: str | None) -> Contents:
    """Return what a file says, with whole records. `ports` is what its ending says, if anything."""
    contents = Contents(ports, stated_unit)
    lines = text.split("\n")
    for number, line in enumerate(lines, 1):
        try:
            contents.add_line(number, line)
        except InputError as error:
            if number == len(lines) and len(contents.records) > 1:
                raise InputError(
                    f"line {number}: it is cut off in the middle of a frequency; export it again"
                ) from None
            raise InputError(f"line {number}: {error}") from None
    if contents.options is None:
        raise InputError(
            f"it has no option line, so the frequency has no unit; add one like {EXAMPLE}"
        )
    if contents.records and contents.ports is None:
        contents.infer_ports()
    if not contents.records or len(contents.records[-1].numbers) != contents.record_size:
        raise InputError(
            "its data are missing or end in the middle of a frequency; export it again"
        )
    if "number of frequencies" in contents.keywords:
        stated = contents.count_in("number of frequencies")
        if stated != len(contents.records):
            raise InputError(
                f"it holds {len(contents.records)} frequencies where its header says {stated}, so "
                "it was cut off or edited; export it again, or correct [Number of Frequencies]"
            )
    return contents
