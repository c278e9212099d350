"""`tec simulate`: compares policies on a simulated market."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import BadParameter, Option

from cli import lab
from cli.flags import files, options
from cli.lab.market_flags import MarketFlags
from cli.output import err, out, progress_bars

if TYPE_CHECKING:
    from lab.market import Market

_STUDIES = ("steady", "robustness", "transition")
_FEW_TEMPLATES = 400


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
        from lab.simulation import figures, fitting
        from lab.simulation.steady import LIVING_PATHS
        from lab.simulation.verdict import FROM_THE_FIELD, in_words, verdict_of
        from lab.towns import MapMarket

    studies = _STUDIES if study == "all" else lab.names_among(study, _STUDIES, "--study")
    names = (
        lab.names_among(policies, simulation.POLICIES, "--policies") if policies is not None else ()
    )
    notes: list[str] = []
    current_policy = market_flags.current_policy
    market = market_flags.market(file_flags, seed=seed, notes=notes)
    warnings = _short_lists(market) if market_flags.candidates else []
    if market.templates < _FEW_TEMPLATES and (not names or "tec" in names):
        warnings.append(
            f"With {market.templates} templates, this market may be too small for TEC. In "
            f"simulated markets of under {_FEW_TEMPLATES}, TEC found fewer jobs than a filter on "
            "open shifts. Compare it with open and price, in --scenario living."
        )
    observed = market.observed if isinstance(market, simulation.LivingMarket) else None
    if not observed and (market_flags.offerings or market_flags.candidates):
        warnings.append(
            "This market is not fitted to your fill rate. Give --offerings, with filled."
        )
    for warning in warnings:
        err.print(f"Warning: {warning}", style="yellow")
    is_living = isinstance(market, simulation.LivingMarket)
    if is_living and ({"sq", "aq"} & set(names) or studies != ("steady",)):
        raise BadParameter(
            "The quotas sq and aq, and studies other than steady, need --scenario paper."
        )
    if not is_living and "open" in names:
        raise BadParameter(
            "The policy open needs --scenario living or map. The paper's scenario has no shifts "
            "ahead, so open would be plain Greedy. Its fair baseline is quiet."
        )
    chosen = compared = {name: simulation.POLICIES[name]() for name in names}
    if folder and not (names or is_living):  # The report's verdict needs a fair baseline.
        compared = simulation.paper_policies() | {"quiet": simulation.QuietGreedy()}
    paths = paths or (LIVING_PATHS if is_living else None)
    report = Report(folder, "Simulated results") if folder else None
    with progress_bars() as progress:
        how: dict[str, Any] = {"seed": seed, "pool": Pool(jobs, progress)}
        how |= {"paths": paths} if paths else {}
        markets = [market]
        if isinstance(market, simulation.LivingMarket) and observed:
            compared = compared or simulation.policies.default_policies(market)
            compared.setdefault(current_policy, simulation.POLICIES[current_policy]())
            markets = [fitted for fitted, _ in market_flags.fits(market, **how)]
        runs = [simulation.steady_state(m, compared, **how) for m in markets if "steady" in studies]
        grid = "robustness" in studies and simulation.robustness(market, chosen, **how)
        switch = "transition" in studies and simulation.transition(market, chosen, **how)

    result: dict[str, Any] = {"simulated": True, "seed": seed}
    close, headline, parts, trust = runs, "", dict[str, list[str]](), [FROM_THE_FIELD]
    if observed:
        rates = [run.summary()["fill_rate"][current_policy] for run in runs]
        result["observed_fill_rate"] = real = observed.fill_rate
        result["fits"] = [m.facts() | {"fill_rate": r} for m, r in zip(markets, rates, strict=True)]
        near = [n for n, rate in enumerate(rates) if abs(rate - real) <= fitting.TOLERANCE]
        close, market = [runs[n] for n in near], markets[min(near, default=0)]
        headline = "" if near else "No verdict: no simulated market is like yours"
        trust.append(
            f"Your shifts were {real:.1%} filled. The simulated markets that were fitted to this "
            f"fill {', '.join(map('{:.1%}'.format, rates))} under {current_policy}, which "
            "--current-policy says that you serve. Only those within 3 points count."
        )
    steady = next(iter(close or runs), None)
    facts, result["market"] = market_flags.describe(market, seed=seed), market.facts()
    result["scenario"], tables = market.scenario_name, []
    result["notes"] = notes
    if isinstance(market, MapMarket):
        result["ranking"] = market.ranking
    if warnings:
        result["warnings"] = warnings
    verdict = verdict_of(*close) if close else None
    if steady and verdict:
        result["verdict"] = verdict.as_json()
        headline, parts = in_words(steady, verdict, current_policy if observed else None)
    parts["How far to trust it"] = trust
    if steady and verdict and observed:
        filled = steady.summary()["fill_rate"]
        gain = filled[next(iter(verdict.gains))] / filled[verdict.baseline] - 1
        result["rollout"] = fitting.rollout_outlook(observed.matches, gain, seed)
        parts["Could a rollout show the gain?"] = [result["rollout"]]
    if steady:
        result["policies"] = steady.summary().to_dict("index")
        tables.append(("Steady state; in brackets, the SD over paths", figures.rates_table(steady)))
    if grid:
        cells = grid.summary()
        result["robustness"] = {**grid.orderings(), "rates": cells.reset_index().to_dict("records")}
        if {"price", "tec"} <= set(cells):
            gains = grid.gains("price", over="tec").reset_index()
            result["robustness"]["price_over_tec"] = gains.to_dict("records")
        tables.append(("Job-finding rate by size of market", cells.map("{:.1%}".format)))
    if switch:
        result["transition"] = switch.summary().to_dict("index")
        tables.append(("Job-finding after a switch", switch.summary().map("{:.1%}".format)))

    if as_json:
        lab.print_json(result)
    else:
        out.print(facts)
        for title, table in tables:
            out.print(f"\n{title}", style="bold")
            lab.print_frame(table)
        # Plain Greedy is the only baseline in the paper's table, and would flatter the others.
        if headline and (is_living or "quiet" in compared):
            out.print()
            lab.print_verdict(headline, parts)
        elif verdict:
            out.print("\nFor a verdict with intervals, add the fair baseline quiet to --policies.")
    if report:
        trust += [*notes, *warnings]
        is_gain = verdict and next(iter(verdict.gains.values())).low > 0
        report.verdict(headline or "No verdict", parts, tone="gain" if is_gain else "")
        report.heading("The market")
        report.text(facts)
        if steady:
            figures.add_steady_state(report, steady)
        if grid:
            figures.add_robustness(report, grid)
        if switch:
            figures.add_transition(report, switch)
        if not is_living and (missing := [name for name in _STUDIES if name not in studies]):
            report.text(f"Not run: {', '.join(missing)}. With --study all, this page has them too.")
        err.print(f"The report is at {report.write()}")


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
