"""`tec simulate`: compares policies on a simulated market."""

from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from typer import BadParameter, Option

from cli import lab
from cli.flags import files, options
from cli.lab.market_flags import MarketFlags
from cli.output import err, out, progress_bars

if TYPE_CHECKING:
    import pandas as pd

    from lab.market import Market
    from lab.simulation import Robustness, SteadyState, Transition

_STUDIES = ("steady", "robustness", "transition")
_FEW_TEMPLATES = 400
_TRUST = "How far to trust it"


def simulate(
    study: Annotated[str, Option(help="The studies to run, with commas, or all.")] = "steady",
    policies: Annotated[
        str | None,
        Option(
            help="The policies to compare, with commas: sq, aq, quiet, or any that can be served.",
            show_default="greedy,sq,aq,tec; living and map: greedy,quiet,open,tec,price",
        ),
    ] = None,
    paths: Annotated[
        int | None, Option(min=1, help="Independent runs.", show_default="depends on the study")
    ] = None,
    seed: lab.Seed = 0,
    jobs: lab.Jobs = None,
    folder: lab.ReportFolder = None,
    as_json: options.Json = False,
    *,
    market_flags: MarketFlags,
    file_flags: files.FileFlags,
) -> None:
    """Run the paper's simulation study, on a stand-in for its market or on your own files.

    --study chooses among these:

    \b
    steady      each policy once the market has settled (100 runs; living and map, 10)
    robustness  the same, in markets of different sizes (10 runs of each)
    transition  the rounds after a switch from Greedy (200 runs)
    """
    with lab.lab_extra():
        from lab import simulation
        from lab.parallel import Pool
        from lab.report import Report
        from lab.simulation import figures
        from lab.simulation.steady import LIVING_PATHS
        from lab.towns import MapMarket

    studies = _STUDIES if study == "all" else lab.names_among(study, _STUDIES, "--study")
    names = (
        lab.names_among(policies, simulation.POLICIES, "--policies") if policies is not None else ()
    )
    notes: list[str] = []
    market = market_flags.market(file_flags, seed=seed, notes=notes)
    warnings = _warnings(market, market_flags, names)
    for warning in warnings:
        err.print(f"Warning: {warning}", style="yellow")
    is_living = isinstance(market, simulation.LivingMarket)
    _check_scenario(names, studies, is_living=is_living)
    chosen = compared = {name: simulation.POLICIES[name]() for name in names}
    if folder and not (names or is_living):  # The report's verdict needs a fair baseline.
        compared = simulation.paper_policies() | {"quiet": simulation.QuietGreedy()}
    paths = paths or (LIVING_PATHS if is_living else None)
    report = Report(folder, "Simulated results") if folder else None

    with progress_bars() as progress:
        how: dict[str, Any] = {"seed": seed, "pool": Pool(jobs, progress)}
        how |= {"paths": paths} if paths else {}
        markets, current = [market], market_flags.current_policy
        if isinstance(market, simulation.LivingMarket) and market.observed:
            compared = compared or simulation.policies.default_policies(market)
            compared.setdefault(current, simulation.POLICIES[current]())
            markets = [fitted for fitted, _ in market_flags.fits(market, **how)]
        runs = [simulation.steady_state(m, compared, **how) for m in markets if "steady" in studies]
        grid = simulation.robustness(market, chosen, **how) if "robustness" in studies else None
        switch = simulation.transition(market, chosen, **how) if "transition" in studies else None

    found = _conclude(markets, runs, current, seed)
    tables, rates = _summarize(found.steady, grid, switch)
    facts = market_flags.describe(found.market, seed=seed)
    if as_json:
        result = {"simulated": True, "seed": seed, "market": found.market.facts()}
        result |= {"scenario": market.scenario_name, "notes": notes}
        result |= {"ranking": market.ranking} if isinstance(market, MapMarket) else {}
        result |= {"warnings": warnings} if warnings else {}
        lab.print_json(result | found.as_json | rates)
    else:
        out.print(facts)
        for title, table in tables.items():
            out.print(f"\n{title}", style="bold")
            lab.print_frame(table)
        # Plain Greedy is the only baseline in the paper's table, and would flatter the others.
        if found.headline and (is_living or "quiet" in compared):
            out.print()
            lab.print_verdict(found.headline, found.parts)
        elif found.headline:
            out.print("\nFor a verdict with intervals, add the fair baseline quiet to --policies.")
    if report:
        parts = found.parts | {_TRUST: [*found.parts[_TRUST], *notes, *warnings]}
        report.verdict(found.headline or "No verdict", parts, tone="gain" if found.is_gain else "")
        report.heading("The market")
        report.text(facts)
        if found.steady:
            figures.add_steady_state(report, found.steady)
        if grid:
            figures.add_robustness(report, grid)
        if switch:
            figures.add_transition(report, switch)
        if not is_living and (missing := [name for name in _STUDIES if name not in studies]):
            report.text(f"Not run: {', '.join(missing)}. With --study all, this page has them too.")
        err.print(f"The report is at {report.write()}")


class _Conclusion(NamedTuple):
    """The market and run to show, and the verdict. `headline` is empty if nothing was compared."""

    market: "Market"
    steady: "SteadyState | None"
    headline: str
    parts: dict[str, list[str]]
    as_json: dict[str, Any]
    is_gain: bool = False


def _conclude(
    markets: "list[Market]", runs: "list[SteadyState]", current: str, seed: int
) -> _Conclusion:
    """Judge each market's run. A fitted market counts only if it fills as the platform did."""
    from lab.simulation import LivingMarket, fitting
    from lab.simulation.verdict import FROM_THE_FIELD, in_words, verdict_of

    market, trust = markets[0], [FROM_THE_FIELD]
    result: dict[str, Any] = {}
    if observed := market.observed if isinstance(market, LivingMarket) else None:
        rates = [run.summary()["fill_rate"][current] for run in runs]
        result["observed_fill_rate"] = real = observed.fill_rate
        result["fits"] = [m.facts() | {"fill_rate": r} for m, r in zip(markets, rates, strict=True)]
        trust.append(
            f"Your shifts were {real:.1%} filled. The simulated markets that were fitted to this "
            f"fill {', '.join(map('{:.1%}'.format, rates))} under {current}, which "
            f"--current-policy says that you serve. Only those within {100 * fitting.TOLERANCE:g} "
            "points count."
        )
        near = [n for n, rate in enumerate(rates) if abs(rate - real) <= fitting.TOLERANCE]
        if not near:
            headline = "No verdict: no simulated market is like yours"
            return _Conclusion(market, runs[0], headline, {_TRUST: trust}, result)
        market, runs = markets[near[0]], [runs[n] for n in near]
    if not (runs and (verdict := verdict_of(*runs))):
        return _Conclusion(market, next(iter(runs), None), "", {_TRUST: trust}, result)

    steady, best = runs[0], next(iter(verdict.gains))
    headline, parts = in_words(steady, verdict, current if observed else None)
    result["verdict"], parts[_TRUST] = verdict.as_json(), trust
    if observed:
        filled = steady.summary()["fill_rate"]
        gain = filled[best] / filled[verdict.baseline] - 1
        result["rollout"] = fitting.rollout_outlook(observed.matches, gain, seed)
        parts["Could a rollout show the gain?"] = [result["rollout"]]
    return _Conclusion(market, steady, headline, parts, result, verdict.gains[best].low > 0)


def _summarize(
    steady: "SteadyState | None", grid: "Robustness | None", switch: "Transition | None"
) -> "tuple[dict[str, pd.DataFrame], dict[str, Any]]":
    """Return the rates of the studies that ran: as tables by title, and as values for JSON."""
    from lab.simulation.figures import rates_table

    tables, result = {}, dict[str, Any]()
    if steady:
        result["policies"] = steady.summary().to_dict("index")
        tables["Steady state; in brackets, the SD over paths"] = rates_table(steady)
    if grid:
        cells = grid.summary()
        result["robustness"] = {**grid.orderings(), "rates": cells.reset_index().to_dict("records")}
        if {"price", "tec"} <= set(cells):
            gains = grid.gains("price", over="tec").reset_index()
            result["robustness"]["price_over_tec"] = gains.to_dict("records")
        tables["Job-finding rate by size of market"] = cells.map("{:.1%}".format)
    if switch:
        result["transition"] = switch.summary().to_dict("index")
        tables["Job-finding after a switch"] = switch.summary().map("{:.1%}".format)
    return tables, result


def _check_scenario(names: tuple[str, ...], studies: tuple[str, ...], *, is_living: bool) -> None:
    if is_living and ({"sq", "aq"} & set(names) or studies != ("steady",)):
        raise BadParameter(
            "The quotas sq and aq, and studies other than steady, need --scenario paper."
        )
    if not is_living and "open" in names:
        raise BadParameter(
            "The policy open needs --scenario living or map. The paper's scenario has no shifts "
            "ahead, so open would be plain Greedy. Its fair baseline is quiet."
        )


def _warnings(market: "Market", flags: MarketFlags, names: tuple[str, ...]) -> list[str]:
    warnings = _short_lists(market) if flags.candidates else []
    if market.templates < _FEW_TEMPLATES and (not names or "tec" in names):
        warnings.append(
            f"With {market.templates} templates, this market may be too small for TEC. In "
            f"simulated markets of under {_FEW_TEMPLATES}, TEC found fewer jobs than a filter on "
            "open shifts. Compare it with open and price, in --scenario living."
        )
    warnings += flags.unfitted(market)
    return warnings


def _short_lists(market: "Market") -> list[str]:
    """Return a warning if `tec status` would call these candidate lists short."""
    import numpy as np

    from lab.market import NO_TEMPLATE
    from tec.diagnostics.markets import enough_candidates

    usual = np.median((market.preferences.templates != NO_TEMPLATE).sum(axis=1))
    if usual >= (enough := enough_candidates(market.templates)):
        return []
    return [
        f"The median worker has {usual:.0f} of the {market.templates:,} templates as candidates. "
        "Only candidates can be recommended, so these results may understate the differences "
        f"between policies. Give {enough} or more per worker."
    ]
