"""From a history to a file of candidates, in one call."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lab.prediction.fitting import DEFAULT_BUDGET_SECONDS, Progress, fit
from lab.prediction.inputs import Inputs, read_inputs
from lab.prediction.output import check_output, write_candidates
from lab.prediction.report import Report
from tec.errors import InputError
from tec.files import Reading, ReadOptions
from tec.schemas import canonical_id
from tec.schemas.limits import MAX_CANDIDATES


@dataclass(frozen=True)
class Prediction:
    """How many rows and workers were written, how good the model is, and notes on the input."""

    rows: int
    workers: int
    report: Report
    notes: list[str]


def predict(
    history: "Path | str | pd.DataFrame | Sequence[Path | str | pd.DataFrame]",
    out: Path | str,
    *,
    templates: "Path | str | pd.DataFrame | None" = None,
    workers: "Path | str | pd.DataFrame | None" = None,
    top: int | None = None,
    seed: int = 0,
    budget_seconds: float = DEFAULT_BUDGET_SECONDS,
    market: str | None = None,
    options: ReadOptions | None = None,
    progress: Progress = lambda step: None,
) -> Prediction:
    """Learn from a history, and write each worker's `top` candidates to `out` for `tec import`.

    Args:
        history: Files, folders, archives or data frames. docs/how-to/predict.md has the columns.
        out: A name that ends in .parquet or .csv. An earlier file is replaced only on success.
        templates: Attributes, with a row for each template.
        workers: Attributes, with a row for each worker.
        top: The most candidates for each worker. `Predictor.candidates` gives the default.
        seed: The same seed and input give the same file.
        budget_seconds: The rough time for trying the model's settings.
        market: The market of the workers and templates that no table puts in one.
        options: How to read the tables.
        progress: Called with the name of each step.

    Raises:
        InputError: An input cannot be used, or `out` cannot be written.
        ArchiveError: A file of an archive cannot be read.
    """
    check_top(top)
    try:
        market = None if market is None else canonical_id(market)
    except ValueError as error:
        raise InputError(f"market: {error}.") from None
    renamed: set[str] = set()
    how = replace(options or ReadOptions(), on_renamed=renamed.update)
    opened: list[Reading] = []

    def open_file(paths: list[Path]) -> Reading:
        is_history = paths[0] not in described
        opened.append(Reading(paths, how if is_history else replace(how, query=None)))
        return opened[-1]

    with TemporaryDirectory(prefix="tec-") as folder:
        sources = [history] if isinstance(history, str | Path | pd.DataFrame) else history
        paths = [_as_path(s, Path(folder, f"history-{n}")) for n, s in enumerate(sources, 1)]
        described = [
            None if table is None else _as_path(table, Path(folder, name))
            for name, table in (("templates", templates), ("workers", workers))
        ]
        check_output(Path(out), [*paths, *filter(None, described)])
        progress("Reading")
        inputs = read_inputs(
            paths, *described, market=market, timezone=str(how.timezone), open_file=open_file
        )
    if unmatched := how.columns.keys() - renamed:
        raise InputError(f"No table has the column {how.columns[min(unmatched)]!r}.")
    if how.query is not None and all(reading.options.query is None for reading in opened):
        raise InputError("The query applies only to files of history, and not to an archive.")
    inputs.notes.extend(remark for reading in opened for remark in reading.remarks)
    return fit_and_write(
        inputs, Path(out), top=top, seed=seed, budget_seconds=budget_seconds, progress=progress
    )


def check_top(top: int | None) -> None:
    """Raise `InputError` unless `tec import` would take `top` candidates for a worker."""
    if top is not None and not 1 <= top <= MAX_CANDIDATES:
        raise InputError(f"top must be from 1 to {MAX_CANDIDATES:,}, and is {top}.")


def fit_and_write(
    inputs: Inputs,
    out: Path,
    *,
    top: int | None,
    seed: int,
    budget_seconds: float,
    progress: Progress,
) -> Prediction:
    """Do the part of `predict` that follows reading. Inactive workers get no rows."""
    workers = inputs.workers
    predictor = fit(
        inputs.history,
        templates=inputs.templates,
        workers=workers,
        seed=seed,
        budget_seconds=budget_seconds,
        progress=progress,
    )
    inactive = set()
    if workers is not None and "active" in workers:
        inactive = set(workers["worker_id"][~workers["active"]])
    written = 0

    def batches() -> Iterator[pa.RecordBatch]:
        nonlocal written
        done, shown = 0, -1
        for batch in predictor.candidates(top):
            if (tenths := 10 * done // predictor.report.workers) > shown:
                progress(f"Writing candidates: {10 * (shown := tenths)}%")
            ids = batch["worker_id"].unique().to_pylist()
            kept = pa.array([name for name in ids if name not in inactive], pa.string())
            done, written = done + len(ids), written + len(kept)
            yield batch.filter(pc.is_in(batch["worker_id"], kept))

    rows = write_candidates(batches(), out, calibrated=predictor.report.calibrated)
    return Prediction(rows, written, predictor.report, inputs.notes)


def _as_path(table: "Path | str | pd.DataFrame", spare: Path) -> Path:
    """Return a table's path. A data frame is saved at `spare`, to be checked as any file is."""
    if not isinstance(table, pd.DataFrame):
        return Path(table)
    try:
        table.reset_index(drop=not any(table.index.names)).to_parquet(spare, index=False)
    except (pa.ArrowException, ValueError) as error:
        raise InputError(f"The data frame for {spare.name} cannot be read: {error}") from None
    return spare
