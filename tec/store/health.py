"""Looking the store over for what goes wrong in practice."""

from tec.schemas.status import Finding, MarketStatus, Status
from tec.store import Store


async def read_status(store: Store, *, round_seconds: float) -> Status:
    catalog = await store.templates.catalog()
    markets, findings = [], []
    for name in await store.markets.names():
        state = await store.markets.read(name)
        age = store.clock() - state.published_at.timestamp()
        history = await store.markets.history(name, limit=1)
        markets.append(
            MarketStatus(
                **state.describe(catalog).model_dump(),
                table_age_seconds=age,
                last_round=history[0] if history else None,
            )
        )
        if age > 2 * round_seconds:
            detail = f"The table of {name!r} is {age:,.0f} s old. Is `tec score` running?"
            findings.append(Finding(code="stale_table", level="error", market=name, detail=detail))
    ok = all(finding.level != "error" for finding in findings)
    return Status(ok=ok, redis=store.redis.address, markets=markets, findings=findings)
