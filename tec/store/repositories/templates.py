"""Templates in Redis: writing them, and keeping this process's `Catalog` up to date."""

import asyncio
import secrets
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import chain
from typing import Literal

import orjson

from tec.errors import NotFoundError, StoreChangedError, StoreFormatError, StoreRestoringError
from tec.schemas import DEFAULT_MARKET, StoredTemplate, Template, TemplateReceipt
from tec.store.encodings.catalog import Catalog
from tec.store.keys import FORMAT_VERSION, Keys
from tec.store.redis.connection import Connection, Script, in_chunks
from tec.store.redis.scanning import as_fields, scan_hash
from tec.store.repositories.identity import Identity
from tec.store.repositories.markets import Markets

_UPSERT = Script("upsert_templates")
_DELETE = Script("upsert_templates", when_full=True)
_CHUNK = 500
_BYTES_PER_WRITE = 2**18
_ATTEMPTS = 4
_CHANGES_PER_READ = 20
_PER_SCAN = 500  # With long tags, a template takes over 13 KB.

_Row = tuple[str, str, bool, str | bool, dict[str, str]]
_Mode = Literal["change", "keep", "recover", "delete"]


class Templates:
    """Writes templates, and holds this process's copy of the catalog."""

    def __init__(
        self,
        redis: Connection,
        keys: Keys,
        markets: Markets,
        identity: Identity,
        clock: Callable[[], float],
    ) -> None:
        self._clock = clock
        self._identity = identity
        self._confirmed_head: bytes | None = None
        self._redis = redis
        self._keys = keys
        self._markets = markets
        self._catalog = Catalog()
        self._updating = asyncio.Lock()

    async def catalog(self) -> Catalog:
        """Return the up-to-date catalog. When nothing has changed, this costs one small read.

        Raises:
            StoreRestoringError: A restore is under way, or was interrupted.
            StoreFormatError: The store has a newer format than this release reads.
        """
        keys, known_id = self._keys, self._identity.known
        stored_format, head, restoring, store_id = await self._redis.get_many(
            [keys.format, keys.catalog_head, keys.restoring, keys.store_id]
        )
        if restoring:
            raise StoreRestoringError(
                "A restore is under way. If it was interrupted, run `tec restore --force` again."
            )
        if int(stored_format or 0) > FORMAT_VERSION:
            raise StoreFormatError(
                f"The store has format {int(stored_format or 0)}, and this release reads up to "
                f"{FORMAT_VERSION}. Upgrade tec-recommender."
            )
        await self._identity.compare(known_id, store_id)
        if head != self._catalog.head:
            async with self._updating:
                if not await self._catch_up(self._catalog):
                    self._catalog = await self._load()
        return self._catalog

    async def upsert(
        self, templates: Sequence[Template], *, as_of: float | None = None
    ) -> TemplateReceipt:
        """Create or change templates. If an id appears more than once, its last entry wins.

        With `as_of`, an epoch time, a template that was written later than that stays as it is.
        """
        latest = {template.template_id: template for template in templates}
        catalog = await self.catalog()
        rows = [
            (t.template_id, t.market or "", t.active, _place(t), _attributes(t))
            for t in latest.values()
        ]
        markets = {market for _, market, *_ in rows if market}
        if any(not market and name not in catalog.indexes for name, market, *_ in rows):
            markets.add(DEFAULT_MARKET)
        return await self._write(rows, markets, mode="change", as_of=as_of)

    async def register(self, markets: Mapping[str, str], *, recover: bool = False) -> Catalog:
        """Add the templates that are not yet known, and return the updated catalog.

        `markets` maps each template id to the market that it joins. Known templates do not change.
        With `TEC_WAIT_REPLICAS`, replicas hold the catalog by then, so data may refer to it.
        `recover` is for templates that existed before, such as those that Redis lost: the events
        that were logged for them count, and they are newer than nobody's candidates.
        """
        for _ in range(_ATTEMPTS):
            catalog = await self.catalog()
            rows: list[_Row] = [
                (t, home, True, "", {}) for t, home in markets.items() if t not in catalog.indexes
            ]
            if rows:
                await self._write(
                    rows, {market for _, market, *_ in rows}, mode="recover" if recover else "keep"
                )
            elif await self._confirm(catalog):
                return catalog
        raise _unsteady()

    async def get(self, template_id: str) -> StoredTemplate:
        """Return what is stored for the template, or raise `NotFoundError`."""
        catalog = await self.catalog()
        if template_id not in catalog.indexes:
            raise NotFoundError(f"There is no template {template_id!r}. PUT /templates creates it.")
        return describe(catalog, template_id)

    async def written_at(self) -> dict[str, float]:
        """Return the epoch time of each template's last write, where it is known."""
        pages = scan_hash(self._redis, self._keys.templates_written)
        return {name.decode(): float(at) async for page in pages for name, at in page.items()}

    async def version_at(self, moment: float) -> int | None:
        """Return the catalog's version at an epoch time, or None if no template joined later."""
        key, after = self._keys.catalog_times, f"({moment!r}"
        found = await self._redis.call("ZRANGE", key, after, "+inf", "BYSCORE")
        return min(map(int, found)) - 1 if found else None

    async def delete_of(self, market: str) -> None:
        """Make the market's templates unknown again. Each keeps its index, in case it returns."""
        catalog = await self.catalog()
        own = [
            name for name, index in catalog.indexes.items() if catalog.market_of(index) == market
        ]
        await self._write([(name, market, False, "", {}) for name in own], set(), mode="delete")

    async def _confirm(self, catalog: Catalog) -> bool:
        """Wait until replicas hold this catalog. Return False if Redis has lost part of it."""
        if self._redis.waits and (head := catalog.head) and head != self._confirmed_head:
            if not await self._redis.call(
                "XRANGE", self._keys.catalog_changes, head, head, wait=True
            ):
                return False
            self._confirmed_head = head
        return True

    async def _write(
        self, rows: Sequence[_Row], markets: set[str], *, mode: _Mode, as_of: float | None = None
    ) -> TemplateReceipt:
        for market in markets:
            await self._markets.create(market)
        if any(attributes.get("requires") for *_, attributes in rows):
            await self._identity.need_format(3)
        elif any(mode == "delete" or any(attributes.values()) for *_, attributes in rows):
            await self._identity.need_format(2)
        keys = self._keys
        receipt = TemplateReceipt()
        for chunk in chain.from_iterable(map(_as_json, in_chunks(rows, _CHUNK))):
            created, updated = await self._redis.run(
                _DELETE if mode == "delete" else _UPSERT,
                [
                    keys.templates,
                    keys.catalog_changes,
                    keys.catalog_head,
                    keys.change_token,
                    keys.catalog_times,
                    keys.templates_written,
                ],
                [chunk, mode, DEFAULT_MARKET, secrets.randbits(48), self._clock(), as_of or ""],
            )
            receipt.created += created
            receipt.updated += updated
        receipt.unchanged = len(rows) - receipt.created - receipt.updated
        return receipt

    async def _catch_up(self, catalog: Catalog) -> bool:
        """Apply the changes made after `catalog.head`, and return whether that was possible.

        It is not possible if Redis's log of changes lacks that head: the copy is new or too far
        behind, or Redis was wiped or rolled back.
        """
        while catalog.head is not None:
            changes = await self._redis.call(
                "XRANGE", self._keys.catalog_changes, catalog.head, "+", "COUNT", _CHANGES_PER_READ
            )
            if not changes or changes[0][0] != catalog.head:
                break
            for head, flat in changes[1:]:
                catalog.apply(orjson.loads(as_fields(flat)[b"records"]))
                catalog.head = head
            if len(changes) < _CHANGES_PER_READ:
                return True
        return False

    async def _load(self) -> Catalog:
        for _ in range(_ATTEMPTS):
            # The head is read first, so changes made during the scan are applied again after it.
            catalog = Catalog()
            catalog.head = await self._redis.call("GET", self._keys.catalog_head)
            if catalog.head is None:
                return catalog
            with suppress(StoreChangedError):
                async for page in scan_hash(self._redis, self._keys.templates, count=_PER_SCAN):
                    catalog.apply([orjson.loads(record) for record in page.values()])
                size = await self._redis.call("HLEN", self._keys.templates)
                if await self._catch_up(catalog) and size <= len(catalog.checksums) == len(catalog):
                    return catalog
        raise _unsteady()


def _as_json(rows: Sequence[_Row]) -> Iterator[bytes]:
    """Yield the rows as JSON arrays that are short enough not to block Redis."""
    if len(text := orjson.dumps(rows)) <= _BYTES_PER_WRITE or len(rows) == 1:
        yield text
    else:
        yield from _as_json(rows[: len(rows) // 2])
        yield from _as_json(rows[len(rows) // 2 :])


def describe(catalog: Catalog, template_id: str) -> StoredTemplate:
    """Return what the catalog holds for one of its templates."""
    index = catalog.indexes[template_id]
    place, own = catalog.places.get(index), catalog.attributes.get(index, {})
    lat, lon = map(float, place.split()) if place else (None, None)
    return StoredTemplate(
        template_id=template_id,
        market=catalog.market_of(index),
        active=bool(catalog.active[index]),
        lat=lat,
        lon=lon,
        paused=own.get("paused", False),
        default_probability=own.get("default_probability"),
        tags=own.get("tags", []),
        requires=own.get("requires", []),
    )


def _unsteady() -> StoreChangedError:
    return StoreChangedError("Redis kept losing templates while they were being read. Try again.")


def _place(template: Template) -> str | bool:
    """Return the template's location for the script: "<lat> <lon>", "" to remove, False to keep.

    The coordinates are sent as text so that Lua does not round them.
    """
    if template.lat is None:
        return "" if template.model_fields_set & {"lat", "lon"} else False
    return f"{template.lat} {template.lon}"


def _attributes(template: Template) -> dict[str, str]:
    """Return the attributes that the template names, each as JSON text, or "" to remove it."""
    values = {
        "paused": template.paused or None,
        "default_probability": template.default_probability,
        "tags": sorted(set(template.tags or ())) or None,
        "requires": sorted(set(template.requires or ())) or None,
    }
    named = template.model_fields_set.intersection(values)
    return {n: "" if values[n] is None else orjson.dumps(values[n]).decode() for n in named}
