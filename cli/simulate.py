"""`tec simulate`: compares policies on a simulated market."""

from typing import Annotated, Any

from typer import Option

from cli import files, lab, options
from cli.output import err, out, progress_bars

_STUDIES = ("steady", "robustness", "transition")


def simulate(
    study: Annotated[str, Option(help="The studies to run, with commas, or all.")] = "steady",
    policies: Annotated[
        str | None,
        Option(
            help="The policies to compare, with commas: sq, aq, or any that a market can serve.",
            show_default="greedy,sq,aq,tec",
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
    market_flags: lab.MarketFlags,
    file_flags: files.FileFlags,
) -> None:
    """Run the paper's simulation study, on a stand-in for its market or on your own files.

    --study chooses among these:

    \b
    steady      each policy once the market has settled (100 runs)
    robustness  the same, in markets of different sizes (10 runs of each)
    transition  the rounds after a switch from Greedy (200 runs)
    """
    with lab.lab_extra():
        from lab import simulation
        from lab.parallel import Pool
        from lab.report import Report
        from lab.simulation import figures

    studies = _STUDIES if study == "all" else lab.names_among(study, _STUDIES, "--study")
    names = (
        lab.names_among(policies, simulation.POLICIES, "--policies") if policies is not None else ()
    )
    chosen = {name: simulation.POLICIES[name]() for name in names}
    market = market_flags.market(file_flags, seed=seed)
    report = Report(folder, "Simulated results") if folder else None
    facts = lab.describe(market, own=bool(market_flags.candidates), seed=seed)
    with progress_bars() as progress:
        how: dict[str, Any] = {"seed": seed, "pool": Pool(jobs, progress)}
        how |= {"paths": paths} if paths else {}
        steady = "steady" in studies and simulation.steady_state(market, chosen, **how)
        grid = "robustness" in studies and simulation.robustness(market, chosen, **how)
        switch = "transition" in studies and simulation.transition(market, chosen, **how)

    result: dict[str, Any] = {"simulated": True, "seed": seed, "market": market.facts()}
    tables = []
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
    if report:
        report.text(facts)
        if steady:
            figures.add_steady_state(report, steady)
        if grid:
            figures.add_robustness(report, grid)
        if switch:
            figures.add_transition(report, switch)
        if missing := [name for name in _STUDIES if name not in studies]:
            report.text(f"Not run: {', '.join(missing)}. With --study all, this page has them too.")
        err.print(f"The report is at {report.write()}")
