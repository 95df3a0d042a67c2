"""Reading a study from a file or a dict, with complaints that name the key."""

import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from overground.formats.text import read_text
from overground.messages import about, unknown
from overground.study.schema import Tables
from overground_solver import InputError
from overground_solver.common import Array

StudyLike = str | os.PathLike[str] | Mapping[str, Any]
Model = TypeVar("Model", bound=BaseModel)
Value = TypeVar("Value")


@dataclass(frozen=True, eq=False)
class Study:
    name: str
    folder: Path
    written: dict[str, Any]
    tables: Tables

    def path(self, text: str) -> Path:
        """Backslashes count as separators, so that a study written on Windows runs anywhere."""
        return self.folder / os.path.expanduser(text.replace("\\", "/"))

    def address(self, text: str) -> str:
        return text if "://" in text else str(self.path(text))

    def frequencies(self) -> Array:
        table = required(self.tables.frequency, "frequency")
        if table.values:
            values = np.array(table.values)
        else:
            assert table.start and table.stop and table.count
            if table.count == 1 and table.start != table.stop:
                raise InputError(
                    "frequency: one frequency cannot run from start to stop; raise count, or use values"
                )
            values = np.linspace(table.start, table.stop, table.count)
        if len(np.unique(values)) < len(values):
            raise InputError("frequency: a frequency is repeated; give each once")
        if values.min() < 1e3:
            raise InputError(
                f'frequency: a bare number is in Hz; write "{values.min():g} GHz" or "{values.min():g} MHz"'
            )
        return values


def required(table: Value | None, name: str) -> Value:
    if table is None:
        raise InputError(
            f"this job needs a [{name}] table; `overground example` lists studies to start from"
        )
    return table


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return np.asarray(value).tolist() if hasattr(value, "__array__") else value


def _complaint(error: ErrorDetails) -> str:
    place = list(error["loc"])
    if place[:1] == ["antenna"]:
        del place[1:2]  # the kind, which pydantic puts in the path
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place).lstrip(
        "."
    )
    context = error.get("ctx", {})
    if error["type"] == "value_error":
        text = str(context["error"])
    elif error["type"] == "missing":
        text = (
            "this list is too short"
            if isinstance(place[-1], int)
            else "this key is missing; add it"
        )
    elif error["type"] == "union_tag_invalid":
        text = str(
            unknown("kind", context["tag"], context["expected_tags"].replace("'", "").split(", "))
        )
    elif error["type"] == "union_tag_not_found":
        text = "the key kind is missing; add hertzian, dipole, bowtie, horn, mesh or file"
    else:
        expected = (
            "should be a table"
            if error["type"].startswith("model_")
            else error["msg"].removeprefix("Input ")
        )
        text = f"{expected.replace('tuple', 'list').replace('Tuple', 'the list')}, not {error['input']!r:.80}"
    return f"{key}: {text}" if key else text


def validated(model: type[Model], keys: Any) -> Model:
    try:
        return model.model_validate(keys)
    except ValidationError as failure:
        raise InputError("\n".join(_complaint(error) for error in failure.errors()[:5])) from None


def _parsed(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = str(error).partition("at line ")[2].partition(",")[0]
        line = text.split("\n")[int(place) - 1].strip() if place.isdigit() else ""
        mend = 'text and values with units need quotes ("50 mm"), and numbers a decimal point'
        if "\\" in line:
            mend = "write paths with / or in single quotes"
        elif set(line) & set("“”‘’„"):
            mend = "replace the curly quotes by straight ones"
        raise InputError(f"not valid TOML: {error}: {line!r:.100}; {mend}") from None


def load_study(source: StudyLike) -> Study:
    if isinstance(source, Mapping):
        name, folder = "study", Path.cwd()
    else:
        name, folder = os.fspath(source), Path(source).absolute().parent
    with about(name):
        written = (
            _plain(source) if isinstance(source, Mapping) else _parsed(read_text(Path(source)))
        )
        return Study(name, folder, written, validated(Tables, written))
