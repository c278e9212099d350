"""Importing templates."""

from tec.files import LINE, Reading, layouts
from tec.importing.loss import Counts, checked_for_loss
from tec.schemas import Template
from tec.store import Store

_ATTRIBUTES = ("paused", "default_probability", "tags", "requires")


@checked_for_loss
async def import_templates(store: Store, reading: Reading, *, market: str | None = None) -> Counts:
    """Create or change the file's templates. `market` applies to rows that name no market.

    Returns:
        The numbers of templates that were `created`, `updated` and `unchanged`.
    """
    templates: dict[str, tuple[int, Template]] = {}
    for batch in reading.batches(layouts.TEMPLATES):
        for row in batch.to_pylist():
            point = {name: row[name] for name in ("lat", "lon") if row[name] is not None}
            if len(point) == 1:
                reading.refuse(row[LINE], "give both lat and lon, or neither")
                continue
            given = {name: row[name] for name in _ATTRIBUTES if row[name] is not None}
            template = Template(
                template_id=row["template_id"],
                market=row["market"] or market,
                active=row["active"] is not False,
                **point,
                **given,
            )
            line, first = templates.setdefault(template.template_id, (row[LINE], template))
            if first != template:
                place = reading.place(line)
                reading.refuse(row[LINE], f"template {first.template_id!r} differs from {place}")
    reading.check()
    receipt = await store.templates.upsert([template for _, template in templates.values()])
    return receipt.model_dump()
