"""`tec demo` and `tec traffic`: run the service with simulated markets."""

import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from cli.flags import options
from cli.output import out
from tec.errors import TecError

if TYPE_CHECKING:
    from tec.client import Client


def demo(
    port: options.Port = None,
    round_seconds: Annotated[float, typer.Option(help="The length of a round, in seconds.")] = 2.0,
) -> None:
    """Run a temporary Redis, API and scorer, with simulated workers and firms and short rounds.

    It listens on TEC_HOST. On any address but loopback it asks for TEC_API_KEY, if that is set.
    """
    from pathlib import Path
    from tempfile import TemporaryDirectory

    from cli.stack import running_api
    from service.middleware.access import is_loopback
    from tec.client import Client
    from tec.settings import Settings, load_settings
    from tec.store import with_store

    def has_shifts() -> bool:
        markets = client.status().markets
        return len(markets) == 2 and all(each.offerings_age_seconds is not None for each in markets)

    chosen = load_settings(port=port, round_seconds=round_seconds)
    key = None if is_loopback(chosen.host) else chosen.api_key
    with TemporaryDirectory(prefix="tec-demo-") as folder:
        # All other settings are defaults, so the demo never touches a real store.
        settings = Settings.model_construct(
            host=chosen.host,
            port=chosen.port,
            api_key=key,
            allow_no_key=True,
            round_seconds=chosen.round_seconds,
            data_dir=Path(folder),
            dedupe_seconds=60,
            archive=False,
            log_level="warning",
        )
        with (
            running_api(settings) as stack,
            Client(stack.url, api_key=key.get_secret_value() if key else None) as client,
        ):
            # As a feed, the first load makes the status say "loading", and not warn of no data.
            with_store(settings, lambda store: store.runs.expect("demo", 600, from_file=False))
            stack.start("traffic", "--url", stack.url, "--scenario", "map")
            stack.start_scorer()
            stack.wait_until(has_shifts)
            with_store(settings, lambda store: store.runs.forget("demo"))
            out.print(_WELCOME.format(url=stack.url, seconds=round_seconds))
            if not is_loopback(chosen.host):
                who = "Requests need TEC_API_KEY" if key else "Anyone who can reach it can use it"
                out.print(f"It listens on {chosen.host}. {who}.")
            stack.wait()


def traffic(
    url: Annotated[str, typer.Option(help="The service's address.")] = "http://127.0.0.1:8000",
    seed: Annotated[int, typer.Option(min=0, help="The seed of the simulated markets.")] = 0,
    rounds: Annotated[int | None, typer.Option(min=1, help="Stop after this many rounds.")] = None,
    scenario: Annotated[
        Literal["paper", "living", "map"],
        typer.Option(
            help="paper has fixed templates, and sends capacity events. living has templates that "
            "come and go, and sends offerings days ahead. map is living with places and tags, and "
            "sends no candidates."
        ),
    ] = "paper",
    round_seconds: Annotated[
        float | None,
        typer.Option(
            help="The length of the scorer's rounds, by which offerings are timed. "
            "By default, TEC_ROUND_SECONDS."
        ),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Run even if the service holds other data.")
    ] = False,
) -> None:
    """Send simulated traffic for two identical markets to a running service.

    Both markets play one simulated day in each round, or in several if they fall behind.

    The market `default` keeps its policy, and the market `greedy` serves Greedy.

    In both, workers start with the favorites that Greedy would have given them.

    It overwrites workers w1 to w1000 and g-w1 to g-w1000, so it refuses a service that holds
    templates which it did not make.
    """
    from concurrent.futures import ThreadPoolExecutor
    from functools import partial
    from itertools import islice

    from lab.living import LivingMarket
    from lab.stand_in import ENOUGH_CANDIDATES, TEMPLATES, WORKERS, stand_in_market
    from lab.towns import map_market
    from lab.worlds.driver import Driver
    from lab.worlds.living_driver import LivingDriver
    from lab.worlds.towns_driver import MapDriver
    from tec.client import Client
    from tec.settings import load_settings

    settings = load_settings(round_seconds=round_seconds)
    key = settings.api_key
    new_driver: Callable[..., Driver]
    daily: dict[str, Any] = {"round_hours": 24, "day_seconds": settings.round_seconds}
    if scenario == "map":
        new_driver = partial(MapDriver, market=map_market(seed, workers=WORKERS // 2), **daily)
    elif scenario == "living":
        # Half the size, since workers' candidates also hold the templates that are yet to come.
        half = stand_in_market(seed, templates=TEMPLATES // 2, workers=WORKERS // 2)
        living = LivingMarket.of(half.with_top_candidates(_LIVING_CANDIDATES))
        new_driver = partial(LivingDriver, market=living, **daily)
    else:
        market = stand_in_market(seed).with_top_candidates(ENOUGH_CANDIDATES)
        new_driver = partial(Driver, market=market)
    with (
        ThreadPoolExecutor() as threads,
        Client(url, api_key=key.get_secret_value() if key else None, retries=8) as client,
    ):
        if not overwrite:
            _refuse_real_data(client)
        drivers = [
            new_driver(client=client, seed=seed),
            new_driver(client=client, seed=seed, name="greedy", prefix="g-"),
        ]
        for driver in drivers:
            driver.settle()
        client.put_market("greedy", policy="greedy")
        list(threads.map(Driver.load, drivers))
        for number, _ in enumerate(islice(drivers[0].open_rounds(), rounds), 1):
            list(threads.map(lambda driver: driver.play(), drivers))
            if number % 5 == 0 or number == rounds:
                shares = ", ".join(f"{d.fill_rate:.0%} in {d.name}" for d in drivers)
                out.print(f"Slots filled in simulated round {number}: {shares}.")


def _refuse_real_data(client: "Client") -> None:
    """Raise `TecError` unless the active templates look like those of an earlier `tec traffic`."""
    markets = {each.market: each.active_templates for each in client.markets()}
    for name in filter(markets.get, markets):
        # `tec traffic` creates the market `greedy` before it sends any template.
        pattern = _SIMULATED_IDS.get(name) if "greedy" in markets else None
        for template in client.thresholds(name).templates:
            if not (pattern and re.fullmatch(pattern, template.template_id)):
                raise TecError(
                    f"The service holds data that is not simulated, such as the template "
                    f"{template.template_id!r} in the market {name!r}. Simulated traffic would "
                    "overwrite workers and change thresholds. Use an empty store, or --overwrite."
                )


_SIMULATED_IDS = {"default": r"t\d{3,}", "greedy": r"g-t\d{3,}"}

_LIVING_CANDIDATES = 160
"""Of the templates that post at one time. `tec status` warns of shorter candidate lists."""

_WELCOME = """\
The demo is running on simulated data. Ctrl-C stops it.
A day takes one round of {seconds:g} s, or several if the machine is busy.
Two markets start out alike: `default` switches to TEC, and `greedy` does not.

  Dashboard   {url}/
  A list      curl {url}/recommendations/w1
  A newcomer  curl '{url}/recommendations/new?market=default&lat=40.73&lon=140.68'
  Reference   {url}/docs
"""
