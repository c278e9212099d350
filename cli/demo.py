"""`tec demo` and `tec traffic`: the service under a simulated market."""

from typing import Annotated

import typer

from cli import options
from cli.output import out


def demo(
    port: options.Port = None,
    round_seconds: Annotated[float, typer.Option(help="The length of a round.")] = 2.0,
) -> None:
    """Run a throwaway stack with simulated workers and firms, and short rounds."""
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
        # All else is the default, so that the demo never touches a real store or needs a key.
        settings = Settings.model_construct(
            port=chosen.port,
            round_seconds=chosen.round_seconds,
            data_dir=Path(folder),
            dedupe_seconds=60,
            log_level="warning",
        )
        with running_api(settings) as stack, Client(stack.url) as client:
            stack.start("score")
            stack.start("traffic", "--url", stack.url)
            stack.wait_until(has_first_worker)
            out.print(_WELCOME.format(url=stack.url, seconds=round_seconds))
            stack.wait()


def traffic(
    url: Annotated[str, typer.Option(help="A running service.")] = "http://127.0.0.1:8000",
    seed: Annotated[int, typer.Option(min=0, help="Picks the market and its luck.")] = 0,
    rounds: Annotated[int | None, typer.Option(min=1, help="Stop after this many.")] = None,
) -> None:
    """Load a simulated market into a service, and play one round for each of the scorer's.

    It overwrites workers w1 to w1000, so keep it away from real data.
    """
    from itertools import islice

    from lab.driver import Driver
    from lab.stand_in import stand_in_market
    from tec.client import Client
    from tec.settings import load_settings

    key = load_settings().api_key
    with Client(url, api_key=key.get_secret_value() if key else None, retries=8) as client:
        # Longer candidate lists would load more slowly, and fill no more shifts in this market.
        driver = Driver(client, stand_in_market(seed).with_top_candidates(250), seed=seed)
        driver.load()
        for number, played in enumerate(islice(driver.play_along(), rounds), 1):
            if number % 10 == 0 or number in (1, rounds):
                share = played.matches / played.posted
                out.print(f"Simulated round {number}: {share:.0%} of {played.posted} slots filled.")


_WELCOME = """\
The demo is running on simulated data, with a round every {seconds:g} s. Ctrl-C stops it.

  curl {url}/recommendations/w1
  curl {url}/explanations/w1
  curl '{url}/markets/default/thresholds?limit=5'

The API's reference is at {url}/docs
"""
