"""The source of another commit, so that its commands can run beside today's."""

import subprocess
from pathlib import Path


def unpack(commit: str, folder: Path) -> Path:
    """Write the commit's packages into a new folder inside `folder`, and return the new one.

    Raises:
        LookupError: This copy of the repository lacks the commit.
    """
    root = Path(__file__).parents[2]
    git = ["git", "-c", f"safe.directory={root}", "-C", str(root)]
    packages = ("cli", "scorer", "service", "tec", "lab")
    files = subprocess.run([*git, "archive", commit, *packages], capture_output=True, check=False)
    if files.returncode:
        raise LookupError(f"This copy lacks commit {commit}. `git fetch --unshallow` gets it.")
    (own := folder / commit.replace("/", "-")).mkdir()
    subprocess.run(["tar", "-x", "-C", own], input=files.stdout, check=True)
    return own
