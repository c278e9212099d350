"""Importing templates."""

from tec.files import LINE, Reading, layouts
from tec.importing.loss import Counts, checked_for_loss
from tec.importing.repeats import first_rows
from tec.schemas import Template
from tec.store import Store


@checked_for_loss
async def import_templates(store: Store, reading: Reading, *, market: str | None = None) -> Counts:
    """Create or change the file's templates. `market` applies to rows that name no market.

    Returns:
        The numbers of templates that were `created`, `updated` and `unchanged`.
    """
    rows = (
        row | {"market": row["market"] or market, "active": row["active"] is not False}
        for batch in reading.batches(layouts.TEMPLATES)
        for row in batch.to_pylist()
    )
    templates = [
        Template(**{name: cell for name, cell in row.items() if name != LINE and cell is not None})
        for row in first_rows(reading, rows, "template")
    ]
    reading.check()
    receipt = await store.templates.upsert(templates)
    return receipt.model_dump()
