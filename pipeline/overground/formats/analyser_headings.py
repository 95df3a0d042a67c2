"""What the headings of an analyser's or a field solver's CSV file say of their columns."""

import re
from dataclasses import dataclass

from overground.formats.analyser import s_name
from overground.formats.cells import name_and_unit

# The words for each part of a complex value. The first part whose word is in a heading wins, so
# that "Magnitude (dB)" is in dB and "Phase (rad)" in radians.
_WORDS_OF_PARTS = {
    "re": "re|real",
    "im": "im|imag|imaginary",
    "rad": "rad|radians?",
    "deg": "deg|degs|degrees?",
    "phase": "c?ang|angle|phase|arg|pha?s?",  # with no unit
    "loss": "((return|insertion)[ _]?)?loss|rl|attenuation",
    "db": "db|logmag|log",
    "lin": "lin|linmag|linear|abs",
    "magnitude": "mag|magnitude|amplitude",  # with no scale
}
_FILLERS = "unwrapped|wrapped|part|in"


def _whole_words(words: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![a-z])({words})(?![a-z])")


_PARTS = {part: _whole_words(words) for part, words in _WORDS_OF_PARTS.items()}
_NOT_OF_A_NAME = _whole_words("|".join([*_WORDS_OF_PARTS.values(), _FILLERS]))
# S21, S2,1 and HFSS's S(2,1) or St(Port2,Port1), once brackets have become spaces.
_S_PARAMETER = re.compile(r"S ?([1-9]),?([1-9])(?!\d)|\bST? [A-Z ]*([1-9]),[A-Z ]*([1-9])(?!\d)")
_REFERENCE = re.compile(r"REF(ERENCE|\.)? ?IMP(EDANCE|\.)?( OHMS?| Ω)?|Z ?(0|O|REF)( OHMS?| Ω)?")


@dataclass(frozen=True)
class Heading:
    """The meaning of one column."""

    part: str | None  # a key of _WORDS_OF_PARTS, if the heading names one
    trace: str  # the rest of the heading, in capitals: whose part it is

    @property
    def is_reference(self) -> bool:
        """Whether the column gives the reference impedance."""
        return bool(_REFERENCE.fullmatch(self.trace))


def _part_in(text: str) -> str | None:
    return next((part for part, words in _PARTS.items() if words.search(text)), None)


def parse_heading(heading: str) -> Heading:
    """Return the part and the trace that a heading such as "re:Trc1_S11" or "dBS21" names."""
    text = re.sub(r"(?i)db20\(", "db(", heading)
    text = re.sub(r"(?i)(?<=[a-z])(s\d\d)|(?<=\d)(?=[a-z])", r" \1", text)
    text = text.lower().replace("°", " deg").replace("∠", "phase ")
    text = re.sub(r"(?<![a-z])s[ _]\{?(?=\d)", "s", text)  # S 11 and S_{11}
    part = _part_in(text)
    if part in ("rad", "deg"):
        # HFSS writes "ang_rad(S(1,1)) [deg]" when the plot shows degrees.
        unit = _part_in(name_and_unit(text)[1])
        part = unit if unit in ("rad", "deg") else part
    if part == "loss" and _PARTS["lin"].search(text):
        part = "lin"
    trace = re.sub(r"[\s()\[\]\":_/|{}$]+", " ", _NOT_OF_A_NAME.sub("", text))
    return Heading(part, trace.strip(" ,").upper())


def s_parameter_in(text: str) -> str | None:
    """Return "S21" if the text, in capitals, names that S-parameter."""
    match = _S_PARAMETER.search(text)
    if not match:
        return None
    return s_name(int(match[1] or match[3]) - 1, int(match[2] or match[4]) - 1)
