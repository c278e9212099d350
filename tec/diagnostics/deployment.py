"""Findings about the scorer and about Redis."""

from collections.abc import Iterator

from tec.errors import StoreRefusedError
from tec.schemas.status import Finding
from tec.store import Store
from tec.store.redis.scanning import info_of_masters
from tec.store.repositories.heartbeat import Heartbeat

_NEARLY_FULL = 0.9
_THE_REST = "the markets' settings, templates, favorites, blocks, offerings and rollouts again"


def of_scorer(beat: Heartbeat | None, now: float) -> Iterator[Finding]:
    """Find a scorer that is missing, has stopped, or has a wrong clock."""
    if beat is None:
        detail = "No scorer is on a schedule yet. Run `tec score`, or `tec score --once` from cron."
        yield Finding(code="no_scorer", level="warning", detail=detail)
    elif now > beat.next_by:
        detail = f"No scorer has reported for {now - beat.at:,.0f} s. Restart `tec score`."
        yield Finding(code="dead_scorer", level="error", detail=detail)
    elif not beat.is_current(now):
        detail = (
            f"A scorer last reported {beat.at - now:,.0f} s in the future, so it may have stopped. "
            "Correct the clock of its machine, or of this one."
        )
        yield Finding(code="clock_ahead", level="error", detail=detail)


async def of_store(store: Store, *, has_markets: bool) -> list[Finding]:
    """Find a store that is empty, and Redis servers that may lose or refuse writes."""
    findings: list[Finding] = []
    if await store.identity.was_emptied():
        detail = (
            "Redis has lost all of the store: it was flushed, or started without its data. Run "
            f"`tec restore --force` with the last backup, or load the candidates and {_THE_REST}."
        )
        findings.append(Finding(code="store_emptied", level="error", detail=detail))
    elif await store.identity.was_refilled():
        detail = (
            "Redis lost all of the store in the last day. Candidates were imported since, but no "
            f"backup was restored. Restore one, or check that you have loaded {_THE_REST}."
        )
        findings.append(Finding(code="store_refilled", level="warning", detail=detail))
    elif not has_markets:
        detail = (
            "The store is empty. If it should not be, check TEC_REDIS_URL and TEC_KEY_PREFIX. "
            "`tec demo` keeps a store of its own."
        )
        findings.append(Finding(code="empty_store", level="warning", detail=detail))
    if problem := await store.identity.archive_problem():
        findings.append(Finding(code="archive_refused", level="error", detail=problem))
    if parked := await store.event_log.parked():
        detail = (
            f"{parked:,} batches are parked, and do not count yet, because the Cluster is moving "
            "their hash slot. If no resharding is under way, run `redis-cli --cluster fix`."
        )
        findings.append(Finding(code="parked_batches", level="warning", detail=detail))
    for info in await info_of_masters(store.redis):
        found = _of_redis(info, store.settings.wait_replicas)
        findings += (finding for finding in found if finding not in findings)
    try:
        await store.check_writes()
    except StoreRefusedError as error:
        if all(finding.code != "read_only" for finding in findings):
            findings.append(Finding(code="writes_refused", level="error", detail=str(error)))
    return findings


def _of_redis(info: dict[str, str], wait_replicas: int) -> Iterator[Finding]:
    if not info:
        detail = (
            "Redis refuses INFO, so its memory, eviction and persistence cannot be checked. Allow "
            "the command for the user in TEC_REDIS_URL (+info)."
        )
        yield Finding(code="info_denied", level="warning", detail=detail)
        return
    if (replicas := int(info.get("connected_slaves", 0))) < wait_replicas:
        detail = (
            f"A master has {replicas} replicas and TEC_WAIT_REPLICAS is {wait_replicas}, so writes "
            "get a 503. Start the missing replicas, or lower the setting."
        )
        yield Finding(code="too_few_replicas", level="error", detail=detail)
    if (policy := info.get("maxmemory_policy", "noeviction")) != "noeviction":
        detail = (
            f"Redis has the eviction policy {policy}, so it may silently drop workers and event "
            "ids. Set maxmemory-policy to noeviction. On ElastiCache, that needs a node-based "
            "cluster with a parameter group of your own: Serverless cannot change the policy."
        )
        yield Finding(code="eviction_policy", level="error", detail=detail)
    if info.get("aof_enabled") == "0":
        detail = (
            "Redis keeps no append-only file, so a restart loses data. Set appendonly to yes. "
            "Where that is not offered, as on ElastiCache, keep a replica with automatic failover, "
            "and run `tec backup` on a schedule."
        )
        yield Finding(code="persistence_off", level="warning", detail=detail)
    if info.get("role") == "slave":
        detail = "Redis is a read-only replica. Point TEC_REDIS_URL at the master."
        yield Finding(code="read_only", level="error", detail=detail)
    most = int(info.get("maxmemory", 0))
    if most and (share := int(info["used_memory"]) / most) > _NEARLY_FULL:
        detail = f"Redis uses {share:.0%} of its memory. Writes fail at 100%, so give it more."
        yield Finding(code="memory_full", level="error" if share >= 1 else "warning", detail=detail)
