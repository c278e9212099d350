"""The longest Redis command in each kind of request at the documented limits, by `SLOWLOG`."""

from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from functools import partial

from load_tests.rig import Rig
from load_tests.rig.figures import Figure
from tec.client import Client
from tec.schemas import limits
from tec.store import Store, with_store
from tec.store.backup import back_up, restore
from tec.store.keys import Keys

_WORKERS = 100


def measure() -> Iterator[Figure]:
    """Yield the milliseconds of the longest command of each step."""
    with Rig() as rig:
        api = rig.start_api(redis_timeout_ms=60_000)
        with Client(api.url, retries=0, timeout_seconds=120) as client:
            for name, step in _steps(rig, client).items():
                rig.reset_slow_log()
                step()
                yield Figure(f"{name}, ms", rig.slowest_command_ms(), at_most=50)


def _steps(rig: Rig, client: Client) -> dict[str, Callable[[], object]]:
    long_ids = [str(n).zfill(limits.MAX_ID_LENGTH) for n in range(limits.MAX_BATCH)]
    templates = [f"t{n}" for n in range(limits.MAX_CANDIDATES)]
    candidates = dict.fromkeys(templates, 0.5)
    favorites, blocked = templates[: limits.MAX_FAVORITES], templates[-limits.MAX_BLOCKS :]
    workers, keys = long_ids[:_WORKERS], Keys(rig.settings.key_prefix)
    shift = {"starts_at": datetime.now(UTC) + timedelta(days=1), "capacity": limits.MAX_CAPACITY}
    on_store, backup = partial(with_store, rig.settings), rig.folder / "backup"

    def put_workers() -> None:
        for _ in range(2):
            client.put_worker(workers[0], candidates, favorites=favorites, blocked=blocked)
        for name in workers[1:]:
            for key, copy in zip(keys.of_worker(workers[0]), keys.of_worker(name), strict=True):
                rig.redis.copy(key, copy)

    def send(kind: str, names: list[str], ids: list[str]) -> object:
        return client.send_events(
            {"event_id": f"{kind}{len(names)}{long_ids[n][20:]}", "type": kind}
            | {"worker_id": names[n % len(names)], "template_id": template_id}
            for n, template_id in enumerate(ids)
        )

    async def prune(store: Store) -> None:
        await store.pruning.remove_favorites(await store.pruning.survey(favorites=True))
        await store.pruning.remove_workers(await store.pruning.survey())

    return {
        "Templates with 50 long tags": lambda: client.put_templates(
            {"template_id": name, "tags": long_ids[: limits.MAX_TAGS]} for name in long_ids[:2500]
        ),
        "A worker with all candidates, favorites and blocks": put_workers,
        "A new process reads the catalog": lambda: on_store(lambda s: s.templates.catalog()),
        "10,000 favorites for one such worker": partial(send, "favorited", workers[:1], blocked),
        "Favorites for 100 of them": partial(send, "favorited", workers, blocked[:1000]),
        "Unblocks for 100 of them": partial(send, "unblocked", workers, blocked[:1000]),
        "10,000 offerings": lambda: client.put_offerings(
            {"offering_id": name, "template_id": template_id, **shift}
            for name, template_id in zip(long_ids, templates, strict=False)
        ),
        "Lists of 200 for 100 such workers": lambda: (
            client.put_market("default", list_size=limits.MAX_LIST_SIZE, repeat_discount=0.5),
            client.recommendations_batch(workers),
        ),
        "Closing the round": rig.close_rounds,
        "10,000 impressions of 200 templates": lambda: client.send_impressions(
            {"worker_id": name, "template_ids": templates[: limits.MAX_LIST_SIZE]}
            for name in long_ids
        ),
        "Closing that round": rig.close_rounds,
        "Status": client.status,
        "Backup": lambda: on_store(lambda store: back_up(store, backup)),
        "Pruning favorites and workers": lambda: on_store(prune),
        "Erasing a worker and the market": lambda: (
            client.delete_worker(workers[0]),
            client.delete_market("default"),
        ),
        "Restore": lambda: on_store(lambda store: restore(store, backup, force=True)),
    }
