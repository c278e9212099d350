"""The flags that describe a market to simulate, for `tec simulate` and `tec tune`."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import BadParameter

from cli.flags import files, options

if TYPE_CHECKING:
    from lab.living import LivingMarket
    from lab.market import Market

_flag = partial(options.panel_flag, "Market")
_rate = partial(_flag, min=0, max=1)


@dataclass(kw_only=True)
class MarketFlags:
    """The flags that describe the market to simulate."""

    scenario: Annotated[
        Literal["paper", "living", "map"] | None,
        _flag(
            "paper has daily rounds and fixed templates. living has hourly rounds, shifts posted "
            "ahead, and templates that come and go. map is living with homes, workplaces and tags.",
            "paper, or living with --offerings",
        ),
    ] = None
    candidates: Annotated[
        Path | None, _flag("A file of your predictions: worker_id, template_id, probability.")
    ] = None
    scores: Annotated[
        bool, _flag("--candidates holds scores: map them into (0, 1), in order.", False, "--scores")
    ] = False
    demand: Annotated[
        Path | None, _flag("A file of mean slots posted per day: template_id, mean_capacity.")
    ] = None
    events: Annotated[Path | None, _flag("A file of `posted` events; replaces --demand.")] = None
    offerings: Annotated[
        Path | None,
        _flag("A file of your offerings, with posted_at, to replay; replaces --demand."),
    ] = None
    bookings: Annotated[
        Path | None, _flag("With --offerings: your bookings, to measure workers and turnover.")
    ] = None
    current_policy: Annotated[
        Literal["greedy", "quiet", "open", "tec", "price"],
        _flag("With --offerings: the policy that gave their fill rate.", "greedy", metavar="NAME"),
    ] = "greedy"
    workers: Annotated[
        int | None,
        _flag("How many workers to simulate. Demand follows only on the map.", "all", min=1),
    ] = None
    view_rate: Annotated[
        float | None, _rate("The share of workers who see their list in a day.", "0.18")
    ] = None
    search_rate: Annotated[
        float | None, _rate("The share of workers who look for a shift in a day.", "0.45")
    ] = None
    replace_rate: Annotated[
        float | None,
        _rate("The share of workers replaced by newcomers in a day.", "0.045; map, 0.04"),
    ] = None
    fatigue: Annotated[
        float | None,
        _rate("How much the chance of favoriting falls with each repeat view, such as 0.002.", "0"),
    ] = None
    lifetime_days: Annotated[
        float | None, _flag("Living: how long a template posts, on average.", "60", min=5)
    ] = None
    lead_days: Annotated[
        int | None, _flag("Living: the most days ahead that a shift is posted.", "7", min=1, max=90)
    ] = None
    prediction_delay_hours: Annotated[
        float | None,
        _flag("Living: how long new templates and workers wait for predictions.", "0", min=0),
    ] = None
    ranking: Annotated[
        Literal["none", "distance", "live", "true"] | None,
        _flag(
            "Map: what policies know of taste: none, distance, live (the service's ranking "
            "without a model) or true (a perfect model).",
            "live",
            metavar="NAME",
        ),
    ] = None
    slots_per_search: Annotated[
        float | None, _flag("Map: slots posted for each search. 0.6 is tight, 1.3 slack.", "0.9")
    ] = None

    def market(self, how: files.FileFlags, *, seed: int, notes: list[str]) -> "Market":
        """Return the market from the user's files, or else the stand-in, with the flags applied.

        What was assumed or skipped in the files is printed, and added to `notes`.
        """
        from lab.living import LivingMarket
        from lab.towns import map_market

        names = ("scenario", "candidates", "scores", "demand", "events", "offerings", "bookings")
        changes = {
            name: value
            for name, value in vars(self).items()
            if value is not None and name not in (*names, "current_policy")
        }
        if self.current_policy != "greedy" and not self.offerings:
            raise BadParameter("it needs --offerings", param_hint="--current-policy")
        if self.scenario == "map":
            if given := [name for name in names[1:] if getattr(self, name)]:
                raise BadParameter(f"--scenario map draws its market. Leave {_flag_of(given)} out.")
            return map_market(seed, **changes)
        if only_map := changes.keys() & {"ranking", "slots_per_search"}:
            raise BadParameter(f"{_flag_of(only_map)} needs --scenario map.")
        market = self._read(how, seed, notes)
        if (self.scenario or ("living" if self.offerings else "paper")) == "living":
            unused = changes.keys() & {"lifetime_days", "lead_days"} if self.offerings else None
            if unused:
                raise BadParameter(
                    f"--offerings brings its own {_flag_of(unused)}. Leave that out."
                )
            return LivingMarket.of(market, **changes)
        if unused := changes.keys() & {"lifetime_days", "lead_days", "prediction_delay_hours"}:
            raise BadParameter(f"{_flag_of(unused)} needs --scenario living.")
        return replace(market.as_paper() if isinstance(market, LivingMarket) else market, **changes)

    def fits(self, market: "LivingMarket", **how: Any) -> "Iterator[tuple[LivingMarket, float]]":
        """Return what `fitted_markets` does, keeping the values that flags or bookings gave."""
        from lab.simulation import POLICIES, fitting

        known = {name for name, value in vars(self).items() if value is not None}
        known |= {"replace_rate"} if self.bookings else set()
        return fitting.fitted_markets(market, POLICIES[self.current_policy](), known, **how)

    def unfitted(self, market: "Market") -> list[str]:
        """Return a warning if the market is from the user's files, and has no fill rate to fit."""
        if not (self.offerings or self.candidates) or getattr(market, "observed", None):
            return []
        also = ", and leave --scenario paper out" if self.scenario == "paper" else ""
        return [
            f"This market is not fitted to your fill rate. Give --offerings, with filled{also}."
        ]

    def describe(self, market: "Market", *, seed: int) -> str:
        """Return a summary of the market that these flags gave."""
        from lab.living import LivingMarket
        from lab.towns import MapMarket

        scenario = ""
        if isinstance(market, LivingMarket) and market.history:
            days = market.history.length_days
            scenario = f" Your {days} days of postings are replayed hour by hour."
        elif isinstance(market, LivingMarket):
            scenario = (
                f" It assumes hourly rounds, shifts posted 1 to {market.lead_days} days ahead, and "
                f"templates that stop after {market.lifetime_days:g} days on average."
            )
        is_own = self.candidates or self.offerings
        source = "your files" if is_own else "a stand-in that was fitted to the paper's figures"
        if isinstance(market, MapMarket):
            source = "a map whose every number is an assumption"
            scenario += f" The ranking is `{market.ranking}`."
        return (
            f"Simulated on {source}, with seed {seed}: {market.templates:,} templates, "
            f"{market.workers:,} workers and {market.demand.means.sum():,.1f} slots a day. In a "
            f"day {market.view_rate:.1%} of workers view their list, {market.search_rate:.1%} "
            f"search and {market.replace_rate:.1%} are replaced.{scenario}"
        )

    def _read(self, how: files.FileFlags, seed: int, notes: list[str]) -> "Market":
        from lab import own_market
        from lab.own_history import own_living_market, with_bookings
        from lab.stand_in import stand_in_market

        given = [path for path in (self.demand, self.events, self.offerings) if path]
        if len(given) > 1 or (not self.offerings and bool(self.candidates) != bool(given)):
            raise BadParameter(
                "Your own market takes --candidates, and one of --demand and --events. "
                "Or it takes --offerings, with or without --candidates."
            )
        if self.scores and not self.candidates:
            raise BadParameter("it needs --candidates", param_hint="--scores")
        if self.bookings and not self.offerings:
            raise BadParameter("it needs --offerings", param_hint="--bookings")
        read_as = how.options(scores=self.scores)
        with files.readings(read_as, several=True, queried=given, remarks=notes) as open_file:
            candidates = open_file(self.candidates) if self.candidates else None
            if candidates:
                doubt = "If these values are only an order (`tec predict` without impressions),"
                if self.scores or own_market.is_only_an_order(candidates):
                    doubt = "These values are only an order, and not probabilities, so"
                candidates.notes.append(f"{doubt} the size of any simulated gain is a guess.")
            if self.offerings:
                market = own_living_market(open_file(self.offerings), candidates, seed=seed)
                return with_bookings(market, open_file(self.bookings)) if self.bookings else market
            if candidates:
                read = own_market.read_demand if self.demand else own_market.read_daily_demand
                return own_market.own_market(candidates, read(open_file(given[0])))
        return stand_in_market(seed)


def _flag_of(names: Collection[str]) -> str:
    return "--" + min(names).replace("_", "-")
