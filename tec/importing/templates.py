"""Importing templates."""

from tec.files import LINE, Reading, layouts
from tec.importing.loss import Counts, checked_for_loss
from tec.schemas import Template
from tec.store import Store


@checked_for_loss
async def import_templates(store: Store, reading: Reading, *, market: str | None = None) -> Counts:
    """Create or change the file's templates. `market` applies to rows that name no market.

    Returns:
        The numbers of templates that were `created`, `updated` and `unchanged`.
    """
    templates: dict[str, tuple[int, Template]] = {}
    for batch in reading.batches(layouts.TEMPLATES):
        for row in batch.to_pylist():
            line = row.pop(LINE)
            if (row["lat"] is None) != (row["lon"] is None):
                reading.refuse(line, "give both lat and lon, or neither")
                continue
            given = {name: value for name, value in row.items() if value is not None}
            template = Template(**{"market": market, "active": True} | given)
            first_line, first = templates.setdefault(template.template_id, (line, template))
            if first != template:
                place = reading.place(first_line)
                reading.refuse(line, f"template {first.template_id!r} differs from {place}")
    reading.check()
    receipt = await store.templates.upsert([template for _, template in templates.values()])
    return receipt.model_dump()
