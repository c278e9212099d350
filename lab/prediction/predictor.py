"""A fitted model, and the candidates that it gives."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from threadpoolctl import ThreadpoolController

from lab.prediction.calibration import Scale
from lab.prediction.dataset import Dataset
from lab.prediction.rankers import Ranker
from lab.prediction.report import Report
from lab.prediction.signals import Signals
from tec.errors import InputError

SHORTLIST = 300
"""The ranker refines the scores of at least this many templates for each worker."""
_LONGEST_DEFAULT = 2000
_DEFAULT_ROWS = 30_000_000
SCHEMA = pa.schema(
    [
        ("worker_id", pa.string()),
        ("template_id", pa.string()),
        ("probability", pa.float64()),
        ("market", pa.string()),
    ]
)


@dataclass(frozen=True)
class Predictor:
    """A fitted model, as `fit` returns it. Its `report` has the figures on held-out history."""

    report: Report
    _data: Dataset
    _signals: Signals
    _ranker: Ranker
    _scale: Scale

    def candidates(self, top: int | None = None) -> Iterator[pa.RecordBatch]:
        """Yield `top` active templates of each worker's market, best first.

        TEC can steer only to candidates, so the default is long: as many as fit into 30 million
        rows, from 300 to 2,000. A worker's rows are together in one batch. Pairs of the history are
        scored like any other, so they rank high only if such pairs tend to recur.
        """
        if top is None:
            top = min(max(_DEFAULT_ROWS // self._data.shape[0], SHORTLIST), _LONGEST_DEFAULT)
        if top < 1:
            raise InputError(f"top must be at least 1, not {top}.")
        return self._batches(top)

    def _batches(self, top: int) -> Iterator[pa.RecordBatch]:
        data, threads = self._data, ThreadpoolController()
        worker_ids, template_ids, markets = (
            pa.array(ids.tolist(), pa.string())
            for ids in (data.workers.ids, data.templates.ids, data.markets)
        )
        for workers, templates in data.blocks(np.arange(data.shape[0]), data.active):
            with threads.limit(limits=1):
                columns, scores = self._ranker.top(
                    self._signals, workers, templates, max(top, SHORTLIST)
                )
            order = np.argsort(-scores, axis=1, kind="stable")[:, :top]
            owners = workers.repeat(order.shape[1])
            market = data.workers.market[owners]
            yield pa.record_batch(
                [
                    worker_ids.take(owners),
                    template_ids.take(templates[np.take_along_axis(columns, order, 1)].ravel()),
                    self._scale(np.take_along_axis(scores, order, 1)).ravel(),
                    markets.take(pa.array(market, mask=market < 0)),
                ],
                schema=SCHEMA,
            )
