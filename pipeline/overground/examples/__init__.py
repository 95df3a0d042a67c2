"""Studies to start from. The first line of each says what it is, and its comments say how to run it."""

import shutil
import tempfile
from pathlib import Path

from overground.messages import unknown
from overground_solver import InputError

_STUDIES = {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}


def listing() -> str:
    lines = [
        f"{name:10}{path.read_text('utf-8').splitlines()[0].lstrip('# ')}"
        for name, path in _STUDIES.items()
    ]
    return "\n".join([*lines, "", "Write one into this folder with: overground example NAME"])


def write(name: str, folder: Path) -> str:
    """Write a study and the files that it reads, and return what to do next."""
    if name not in _STUDIES:
        raise unknown("example", name, _STUDIES)
    from overground.examples.inputs import INPUTS

    text = _STUDIES[name].read_text("utf-8")
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, f"{name}.toml").write_text(text, "utf-8")
        if name in INPUTS and not (folder / f"{name}.toml").exists():
            INPUTS[name](Path(scratch))
        made = sorted(Path(scratch).iterdir())
        if clash := [path.name for path in made if (folder / path.name).exists()]:
            raise InputError(f"{clash[0]} exists here already; move it, or use another folder")
        for path in made:
            shutil.move(path, folder / path.name)
    commands = [line[1:] for line in text.splitlines() if line.startswith("#   overground ")]
    return "\n".join([f"Wrote {', '.join(path.name for path in made)}. Next:", *commands])
