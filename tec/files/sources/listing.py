"""Which files of a folder or a zip file hold rows, in what order, and in which Hive partition."""

import json
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path, PurePath
from urllib.parse import unquote

from tec.errors import InputError
from tec.escaping import first_few
from tec.files.sources import naming
from tec.files.sources.hive import Partition, partition_of
from tec.locations import BucketAddress

_MARKER = re.compile(
    r"_(SUCCESS|(common_)?metadata|(started|committed)_.*|_MACOSX)|\..*|~\$.*|.*_\$folder\$"
    r"|(?i:.*\.(crc|md5|sha\d*|metadata)|(md5|sha\d+)sums(\.txt)?|thumbs\.db|desktop\.ini"
    r"|.*manifest|manifest\.json)"
)
MANIFEST = re.compile(r"(?i)(?!\.).*manifest|manifest\.json")
_TABLE = (
    "{} table, whose files may hold old and deleted rows. "
    "Export its current rows to a plain folder."
)
_UNFINISHED = "the output of a job that has not finished. Let it finish, or run it again."
_NOT_PLAIN = (
    (r"_delta_log", _TABLE.format("a Delta")),
    (r"\.hoodie", _TABLE.format("a Hudi")),
    (r".*\.metadata\.json(\.gz)?", _TABLE.format("an Iceberg")),
    (r"_spark_metadata", _TABLE.format("a Spark streaming")),
    (r"(delete_)?delta_\d{7}_\d{7}.*", _TABLE.format("a transactional Hive")),
    (r"_temporary|\.(spark|hive)-staging.*|.*\.(_COPYING_|inprogress(\..*)?)", _UNFINISHED),
)


def in_order(name: str) -> list[tuple[str, int]]:
    """Return a sort key that puts part-2 before part-10."""
    return [(text, int(digits or -1)) for text, digits in re.findall(r"(\D*)(\d*)", name)]


def holds_rows(name: str, notes: list[str]) -> bool:
    """Return whether a file or folder is data. As in Spark, one that starts with _ is not."""
    if _MARKER.fullmatch(name):
        return False
    if hidden := name.startswith("_") and "=" not in name:
        notes.append(f"Passed over {name}, because its name starts with _.")
    return not hidden


def refuse_unless_plain(names: Iterable[str]) -> None:
    """Raise `InputError` if these names of files and folders show more than plain parts."""
    for name in (names := sorted(set(names))):
        for pattern, problem in _NOT_PLAIN:
            if re.fullmatch(pattern, name):
                raise InputError(f"{name} shows that this is {problem}")
    for name in names:  # Databricks marks the start and the end of each write.
        if name.startswith("_started_") and name.replace("started", "committed") not in names:
            raise InputError(f"{name} shows that this is {_UNFINISHED}")


def check_manifests(manifests: Iterable[bytes], parts: Iterable[PurePath]) -> None:
    """Raise `InputError` unless the parts are those that the manifests beside them list.

    A manifest is Redshift's JSON, or one URL on each line. Any other is passed over.
    """

    def steps(path: object) -> tuple[str, ...]:  # The parts may have been decompressed since.
        return tuple(re.sub(r"\.(gz|zst|bz2|xz)$", "", unquote(str(path))).split("/"))

    lists = []
    for text in (manifest.decode("utf-8-sig", "replace") for manifest in manifests):
        if '"entries"' in text:
            try:
                lists.append([str(entry["url"]) for entry in json.loads(text)["entries"]])
            except (ValueError, LookupError, TypeError):
                raise InputError(
                    "the manifest is damaged, so the parts cannot be checked."
                ) from None
        elif re.fullmatch(r"(\w+://.*\n)+", text.strip() + "\n"):
            lists.append(text.strip().splitlines())
    if not lists:
        return
    present, missing = {steps(part.as_posix()): str(part) for part in parts}, []
    unlisted = dict(present)
    for url in (url for urls in lists for url in urls):
        own = steps(url)
        if match := next((own[n:] for n in range(len(own)) if own[n:] in present), None):
            unlisted.pop(match, None)
        else:
            missing.append(url)
    differences = {"Missing": missing, "Not listed": list(unlisted.values())}
    if said := [f"{kind}: {first_few(names)}." for kind, names in differences.items() if names]:
        raise InputError(" ".join(["the parts are not those that the manifest lists.", *said]))


def list_files(paths: Sequence[Path], notes: list[str]) -> list[tuple[Path, Partition]]:
    """Return each file that the paths name or contain, once, with its partition.

    Raises:
        InputError: A path cannot be listed, or is not a plain folder of parts.
    """
    found: dict[object, tuple[Path, Partition]] = {}
    checked: set[Path] = set()
    for path in paths:
        try:
            if str(path) == "-":
                found["-"] = path, {}
                continue
            path.stat()
            if len(paths) > 1:  # A shell's * also gives the markers.
                refuse_unless_plain([path.name])
                if _MARKER.fullmatch(path.name):
                    continue
            try:
                _check_above(path, checked)
            except InputError as error:
                if len(paths) > 1 or path.is_dir():
                    raise
                notes.append(str(error))
            for file in _walk(path, notes, ()) if path.is_dir() else [path]:
                real = file.resolve()
                named = file if isinstance(file, BucketAddress) else Path(os.path.abspath(file))  # noqa: PTH100
                partition = partition_of(real) | partition_of(named)
                found.setdefault((real, *partition.items()), (file, partition))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        except OSError as error:
            raise InputError(f"{error.filename or path}: {error.strerror or error}.") from None
    for folder in {
        path.parent for path in paths if len(paths) > 1 and MANIFEST.fullmatch(path.name)
    }:
        with naming(str(folder)):
            inside = [file for file, _ in found.values() if file.is_relative_to(folder)]
            _check_folder(folder, [path for path in paths if path.parent == folder], inside)
    return list(found.values())


def _check_folder(folder: Path, entries: list[Path], parts: list[Path]) -> None:
    manifests = (e.read_bytes() for e in entries if MANIFEST.fullmatch(e.name) and e.is_file())
    check_manifests(manifests, (part.relative_to(folder) for part in parts))


def _walk(folder: Path, notes: list[str], above: tuple[Path, ...]) -> Iterator[Path]:
    if (real := folder.resolve()) in above:
        return  # A link leads back up.
    entries = sorted(folder.iterdir(), key=lambda entry: (in_order(entry.name), entry.name))
    refuse_unless_plain(entry.name for entry in entries)
    parts: list[Path] = []
    for entry in entries:
        if holds_rows(entry.name, notes):
            parts += _walk(entry, notes, (*above, real)) if entry.is_dir() else [entry]
    _check_folder(folder, entries, parts)
    yield from parts


def _check_above(path: Path, checked: set[Path]) -> None:
    """Refuse a part or a partition that was picked from a table or from unfinished output."""
    inner = path.resolve()
    refuse_unless_plain(name for name in inner.parts if name == "_temporary")
    for folder in inner.parents:
        if folder in checked or (inner.is_dir() and "=" not in inner.name and inner.name != "data"):
            return
        checked.add(inner := folder)
        for pattern in ("_delta_log", ".hoodie", "_temporary", "metadata/*.metadata.json"):
            refuse_unless_plain(sign.name for sign in folder.glob(pattern))
