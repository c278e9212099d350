"""`tec tune`: searches for the policy and settings that suit a market."""

import json
from typing import Annotated

from typer import Option

from cli import lab
from cli.flags import files, options
from cli.lab.market_flags import MarketFlags
from cli.output import err, out, progress_bars


def tune(
    policies: Annotated[
        str, Option(help="The policies to choose among, with commas.")
    ] = "tec,price",
    trials: Annotated[int, Option(min=1, help="The number of settings to try.")] = 60,
    search_paths: Annotated[int, Option(min=1, help="The number of runs for each trial.")] = 4,
    paths: Annotated[int, Option(min=2, help="New runs that check the best trial.")] = 40,
    seed: lab.Seed = 0,
    jobs: lab.Jobs = None,
    as_json: options.Json = False,
    *,
    market_flags: MarketFlags,
    file_flags: files.FileFlags,
) -> None:
    """Search for the policy and settings with the highest simulated job-finding rate.

    It recommends only what also holds up when templates come and go, and prints the result in both
    scenarios.
    """
    with lab.lab_extra():
        from lab.living import LivingMarket
        from lab.parallel import Pool
        from lab.simulation import figures, tuning
        from lab.simulation.fitting import TOLERANCE

    names = lab.names_among(policies, tuning.RANGES, "--policies")
    notes: list[str] = []
    market = market_flags.market(file_flags, seed=seed, notes=notes)
    for warning in market_flags.unfitted(market):
        notes.append(warning)
        err.print(f"Warning: {warning}", style="yellow")
    with progress_bars() as progress:
        pool = Pool(jobs, progress)
        if isinstance(market, LivingMarket) and market.observed:
            real = market.observed.fill_rate
            market, rate = next(market_flags.fits(market, seed=seed, pool=pool))
            notes.append(f"Your shifts were {real:.1%} filled, and the fitted market's {rate:.1%}.")
            if abs(rate - real) > TOLERANCE:
                notes[-1] += " That is too far apart to rely on the settings that were found."
            err.print(notes[-1], style="yellow" if abs(rate - real) > TOLERANCE else None)
        found = tuning.tune(
            market,
            names,
            trials=trials,
            search_paths=search_paths,
            paths=paths,
            seed=seed,
            pool=pool,
        )
    own, other = market.scenario_name, "paper" if isinstance(market, LivingMarket) else "living"
    studies = {own: found.confirmation, other: found.other or found.confirmation}
    gains = {name: study.gain("tuned", over="tec") for name, study in studies.items()}
    if as_json:
        rates = found.confirmation.summary().to_dict("index")
        result = {"simulated": True, "seed": seed, "market": market.facts(), "policies": rates}
        result |= {"settings": found.settings, "gain": found.gain._asdict(), "trials": found.trials}
        by_scenario = {name: gain._asdict() for name, gain in gains.items()}
        lab.print_json(result | {"scenario": own, "gains": by_scenario, "notes": notes})
        return
    out.print(market_flags.describe(market, seed=seed))
    for name, study in studies.items():
        out.print(f"\nThe {name} scenario, on new paths", style="bold")
        lab.print_frame(figures.rates_table(study))
        mean, low, high = (100 * share for share in gains[name])
        doubt = "" if low > 0 else " That is no clear gain."
        out.print(
            f"The recommended settings' job-finding rate is {mean:+.2f} points from that of the "
            f"paper's TEC (95% interval {low:+.2f} to {high:+.2f}).{doubt}"
        )
    out.print(f"\nThe body for PUT /markets/{{market}}:\n{json.dumps(found.settings)}")
