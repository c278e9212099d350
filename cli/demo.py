"""`tec demo` and `tec traffic`: run the service with simulated markets."""

from collections.abc import Callable
from typing import Annotated, Literal

import typer

from cli import options
from cli.output import out


def demo(
    port: options.Port = None,
    round_seconds: Annotated[float, typer.Option(help="The length of a round, in seconds.")] = 2.0,
) -> None:
    """Run a temporary Redis, API and scorer, with simulated workers and firms and short rounds."""
    from pathlib import Path
    from tempfile import TemporaryDirectory

    from cli.stack import running_api
    from tec.client import Client
    from tec.errors import ApiError
    from tec.settings import Settings, load_settings

    def has_first_worker() -> bool:
        try:
            return bool(client.worker("w1"))
        except ApiError:
            return False

    chosen = load_settings(port=port, round_seconds=round_seconds)
    with TemporaryDirectory(prefix="tec-demo-") as folder:
        # All other settings are defaults, so the demo never touches a real store or needs a key.
        settings = Settings.model_construct(
            port=chosen.port,
            round_seconds=chosen.round_seconds,
            data_dir=Path(folder),
            dedupe_seconds=60,
            archive=False,
            log_level="warning",
        )
        with running_api(settings) as stack, Client(stack.url) as client:
            stack.start("score")
            stack.start("traffic", "--url", stack.url, "--scenario", "living")
            stack.wait_until(has_first_worker)
            out.print(_WELCOME.format(url=stack.url, seconds=round_seconds))
            stack.wait()


def traffic(
    url: Annotated[str, typer.Option(help="The service's address.")] = "http://127.0.0.1:8000",
    seed: Annotated[int, typer.Option(min=0, help="The seed of the simulated markets.")] = 0,
    rounds: Annotated[int | None, typer.Option(min=1, help="Stop after this many rounds.")] = None,
    scenario: Annotated[
        Literal["paper", "living"],
        typer.Option(
            help="paper has fixed templates, and sends capacity events. living has templates that "
            "come and go, and sends offerings days ahead."
        ),
    ] = "paper",
    round_seconds: Annotated[
        float | None,
        typer.Option(
            help="The length of the scorer's rounds, by which living times its offerings. "
            "By default, TEC_ROUND_SECONDS."
        ),
    ] = None,
) -> None:
    """Send simulated traffic for two identical markets to a running service.

    Both markets play one simulated day for each round that the scorer opens.

    The market `default` keeps its policy, and the market `greedy` serves Greedy.

    In both, workers start with the favorites that Greedy would have given them.

    This may overwrite workers w1 to w1000 and g-w1 to g-w1000, so do not run it on real data.
    """
    from concurrent.futures import ThreadPoolExecutor
    from functools import partial
    from itertools import islice

    from lab.driver import Driver
    from lab.living import LivingMarket
    from lab.living_driver import LivingDriver
    from lab.stand_in import ENOUGH_CANDIDATES, TEMPLATES, WORKERS, stand_in_market
    from tec.client import Client
    from tec.settings import load_settings

    settings = load_settings(round_seconds=round_seconds)
    key = settings.api_key
    new_driver: Callable[..., Driver]
    if scenario == "living":
        # Half the size, since workers' candidates also hold the templates that are yet to come.
        half = stand_in_market(seed, templates=TEMPLATES // 2, workers=WORKERS // 2)
        living = LivingMarket.of(half.with_top_candidates(_LIVING_CANDIDATES))
        day_seconds = settings.round_seconds
        new_driver = partial(LivingDriver, market=living, round_hours=24, day_seconds=day_seconds)
    else:
        market = stand_in_market(seed).with_top_candidates(ENOUGH_CANDIDATES)
        new_driver = partial(Driver, market=market)
    with (
        ThreadPoolExecutor() as threads,
        Client(url, api_key=key.get_secret_value() if key else None, retries=8) as client,
    ):
        drivers = [
            new_driver(client, seed=seed),
            new_driver(client, seed=seed, name="greedy", prefix="g-"),
        ]
        for driver in drivers:
            driver.settle()
        client.put_market("greedy", policy="greedy")
        list(threads.map(Driver.load, drivers))
        for number, _ in enumerate(islice(drivers[0].open_rounds(), rounds), 1):
            list(threads.map(lambda driver: driver.play(), drivers))
            if number % 5 == 0 or number in (1, rounds):
                shares = ", ".join(f"{d.fill_rate:.0%} in {d.name}" for d in drivers)
                out.print(f"Slots filled in simulated round {number}: {shares}.")


_LIVING_CANDIDATES = 160
"""Of the templates that post at one time. `tec status` warns of shorter candidate lists."""

_WELCOME = """\
The demo is running on simulated data. A round is a day, and takes {seconds:g} s. Ctrl-C stops it.
Two markets start out alike: `default` switches to TEC, and `greedy` does not.

  Dashboard  {url}/
  A list     curl {url}/recommendations/w1
  Reference  {url}/docs
"""
