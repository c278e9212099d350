"""Gathers the model's tables from files and archives, and checks that they fit together."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from lab.analysis.tables import attribute_rows
from lab.prediction import archived
from lab.prediction.history import LIKES, joined, read_history
from lab.prediction.traits import is_code
from tec.archive import Archive
from tec.errors import InputError
from tec.files import LINE, Column, Flag, Id, Reading
from tec.files.columns import Tags
from tec.locations import location

# `tec import templates` takes these, and they say nothing about who would like a template.
_SETTINGS = ("paused", "default_probability")


@dataclass(frozen=True)
class Inputs:
    """The tables that `fit` takes, and notices for the user about how they were put together."""

    history: pd.DataFrame
    templates: pd.DataFrame | None
    workers: pd.DataFrame | None
    notes: list[str]


def read_inputs(
    history: Sequence[Path],
    templates: Path | None,
    workers: Path | None,
    *,
    market: str | None,
    timezone: str,
    open_file: Callable[[list[Path]], Reading],
) -> Inputs:
    """Read the tables. `market` is for the templates and workers that no table puts in one.

    Raises:
        InputError: A file cannot be used, the history shows no interest in any template, or a
            file of attributes shares no id with it.
        ArchiveError: A file of an archive cannot be read.
    """
    paths = {"template_id": templates, "worker_id": workers}
    tables = {key: read_attributes(open_file([p]), key) for key, p in paths.items() if p}

    notes: list[str] = []
    history = [location(path, stdin=True) for path in history]
    folders = {path.resolve(): path for path in history if archived.is_archive(path)}
    archives = list(map(Archive, folders.values()))
    files = [path for path in history if path.resolve() not in folders]
    parts = [read_history(open_file(files))] if files or not archives else []
    for archive in archives:
        parts.append(archived.read_events(archive))
        parts.append(archived.read_impressions(archive, timezone, notes))
    rows = _without_overlap(joined(parts), len(parts[0]) if files else 0, notes)
    if not rows["type"].isin(LIKES).any():
        raise InputError("The history has no views, favorites or bookings to learn from.")

    for key, table in tables.items():
        _check_ids(paths[key], table[key], rows[key].cat.categories)
    listed = set(tables["template_id"]["template_id"]) if templates else set()
    catalogs = [found for each in archives if len(found := archived.read_catalog(each, listed))]
    if catalogs:
        tables["template_id"] = _with_catalog(
            tables.get("template_id"), pd.concat(catalogs), rows, notes
        )
    for table in tables.values():
        if "active" in table:
            table["active"] = table["active"].astype("boolean").fillna(True).astype(bool)
    if market:
        _fill_market(rows, tables, market)
    empty = [name for name in ("occurred_at", "market") if rows[name].isna().all()]
    return Inputs(
        rows.drop(columns=empty), tables.get("template_id"), tables.get("worker_id"), notes
    )


def _without_overlap(rows: pd.DataFrame, from_files: int, notes: list[str]) -> pd.DataFrame:
    """Drop the archive's rows that the files, which come first, have too, to the second."""
    if not 0 < from_files < len(rows):
        return rows
    keys = rows[["worker_id", "template_id", "type"]].assign(at=rows["occurred_at"].dt.floor("s"))
    hashes = pd.util.hash_pandas_object(keys, index=False)
    repeats = hashes.isin(hashes[:from_files]) & (rows.index >= from_files)
    if repeats.any():
        notes.append(f"Rows in both the files and the archive count once: {repeats.sum():,}.")
    return rows[~repeats].reset_index(drop=True)


def _with_catalog(
    own: pd.DataFrame | None, catalog: pd.DataFrame, rows: pd.DataFrame, notes: list[str]
) -> pd.DataFrame:
    """Complete the user's table of templates with the archives' `market` and `active`.

    A template that only the history names has retired, unless its market is in no archive.
    """
    table = catalog.sort_values("active", kind="stable").groupby("template_id").last()
    if own is not None:
        table = own.set_index("template_id").combine_first(table)
    elsewhere = rows["market"].notna() & ~rows["market"].isin(catalog["market"])
    known = {*table.index, *rows["template_id"][elsewhere].unique()}
    if retired := sorted(set(rows["template_id"].cat.categories) - known):
        notes.append(
            "Templates that are in the history but in no recent round of the archive count as "
            f"retired: {len(retired):,}, such as {retired[0]!r}. "
            "List one in --templates to keep it."
        )
        table = pd.concat([table, pd.DataFrame({"active": False}, retired)])
    return table.reset_index(names="template_id")


def _check_ids(path: Path | None, ids: pd.Series, in_history: pd.Index) -> None:
    if not ids.isin(in_history).any():
        raise InputError(
            f"{path}: no {ids.name} matches one in the history. The file has ids such as "
            f"{ids.iloc[0]!r}, and the history has ids such as {in_history[0]!r}."
        )


def _fill_market(rows: pd.DataFrame, tables: dict[str, pd.DataFrame], market: str) -> None:
    """Give `market` to each row and each id whose market no table gives."""
    placed = rows["market"].notna()
    # Templates go first, as a worker without a market takes that of their templates.
    for key in ("template_id", "worker_id"):
        ids = set(rows[key][placed].unique())
        if (table := tables.get(key)) is not None:
            own = table["market"] if "market" in table else pd.Series(None, table.index, "str")
            ids.update(table[key][own.notna()])
            table["market"] = own.where(table[key].isin(ids), market)
        placed |= rows[key].isin(ids)
    markets = rows["market"].cat.set_categories(rows["market"].cat.categories.union([market]))
    rows["market"] = markets.where(placed, market)


def read_attributes(reading: Reading, key: str) -> pd.DataFrame:
    """Return `key`, `market`, `active` and the file's other columns, without the empty ones.

    A column of ids or codes stays text. A list of `tags` is joined with `|`.

    Raises:
        InputError: The file is a stream, cannot be read, has no rows, or has bad rows that
            `reading` does not skip. A row that differs from an earlier one with its id is bad.
    """
    for path in reading.paths:
        if str(path) == "-" or path.is_fifo():
            raise InputError("Attributes cannot come from a pipe. Save them to a file first.")
    known: list[Column] = [
        Id(key),
        Flag("active", required=False),
        Tags("tags", required=False),
        *(Id(name, required=False) for name in ("market", *_SETTINGS)),
    ]
    known += [Id(n, required=False) for n in reading.other_columns(known) if is_code(n)]
    frame = attribute_rows(reading, known).drop(columns=list(_SETTINGS))
    if frame.empty:
        raise InputError(f"{reading.name} has no usable rows.")

    frame["tags"] = frame["tags"].map("|".join, na_action="ignore")
    frame = frame.drop_duplicates(frame.columns.drop(LINE))
    repeats = frame[frame[key].duplicated()]
    reading.refuse_many(
        np.asarray(repeats[LINE]),
        lambda row: f"{key} {repeats[key].iloc[row]!r} has other values in an earlier row",
    )
    reading.check()
    frame = frame.drop(index=repeats.index, columns=LINE)
    return frame.dropna(axis="columns", how="all").reset_index(drop=True)
