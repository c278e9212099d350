"""`tec examples`: writes the example files, for someone who has no clone of the repository."""

import shutil
from pathlib import Path
from typing import Annotated

import typer

from cli.output import out, printable
from tec.errors import InputError
from tec.locations import local_path

_IN_WHEEL, _IN_CLONE = (Path(__file__).parents[up] / "examples" for up in (1, 2))


def examples(
    folder: Annotated[Path, typer.Argument(help="The folder to write.")] = Path("examples"),
) -> None:
    """Write the simulated files that the manual uses. No file of yours is overwritten."""
    folder = local_path(folder)
    files = sorted((_IN_WHEEL if _IN_WHEEL.is_dir() else _IN_CLONE).glob("*.*"))
    for file in files:
        if (own := folder / file.name).exists() and own.read_bytes() != file.read_bytes():
            raise InputError(f"{own} exists, and differs from the example. Name another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    for file in files:
        if not (folder / file.name).exists():
            shutil.copyfile(file, folder / file.name)
    out.print(printable(f"The {len(files)} example files are in {folder}."))
