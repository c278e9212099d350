import { get } from "../api.js";
import { byNumber, byTime, chart } from "../chart.js";
import { dayChart, finishedDays } from "../days.js";
import { facts, fill, h, notices, section } from "../dom.js";
import { age, ago, count, epoch, number, percent } from "../format.js";
import { policyNote, shows } from "../policies.js";
import * as rates from "../rates.js";
import { templatesPart } from "./templates.js";

const RECENT_SECONDS = 72 * 3600;
const FEW_WORKERS = 5; // So few lists, as at night, are concentrated whatever the policy does.
const SHARES_NOTE =
  "Concentration is the share that went to the most shown tenth of templates. A policy that " +
  "follows demand may raise it on purpose, since few templates post most slots. Fallback is the " +
  "share for which the policy had no template.";
const BY_RANK = byNumber("Templates");

export function marketView(query, page) {
  const [market, { signal }] = [query.get("id") ?? "default", page];
  const [summary, findings] = [h("dl", { class: "facts" }), h("div")];
  const byRound = { empty: "No round has closed yet.", signal };
  const [slots, open] = [chart(byRound), chart(byRound)];
  const rate = chart({ ...rates.CHART, signal });
  const shares = chart({ y: percent, empty: "No closed round has served a list yet.", signal });
  const dayRate = dayChart({ ...rates.CHART, signal });
  const [daySlots, dayExposure] = [dayChart({ signal }), dayChart({ signal })];
  const noRate = h("p", { class: "notice" }, h("b", null, "No fill rate. "), rates.NONE_NOTE);
  const byRank = { readAt: 0.1, signal };
  const curve = chart({ ...byRank, y: number, empty: "There is no template yet." });
  const spread = chart({ ...byRank, y: percent, empty: "The last 24 hours had no slots or lists." });
  const templates = templatesPart(market, query, page);

  async function load() {
    const [outline, status, showTemplates] = await Promise.all([
      get(["markets", market, "outline"], { span: "day" }),
      get(["status"]),
      templates.load(),
    ]);
    const state = status.markets.find((each) => each.market === outline.market);
    const history = await rates.historyOf(state);
    return () => {
      fill(summary, facts(factsOf(state)));
      fill(
        findings,
        policyNote(state.policy),
        notices(status.findings.filter((f) => [null, state.market].includes(f.market))),
      );
      showRounds(history);
      showDays(history);
      showOutline(outline, state.policy);
      showTemplates(state);
    };
  }

  function showRounds(history) {
    const since = epoch(history.market.published_at) - RECENT_SECONDS;
    const keepsAll = rates.isLong(history.rounds);
    const rounds = history.rounds.filter((round) => keepsAll || epoch(round.closed_at) > since);
    const x = byTime(history.market.effective_timezone);
    const times = rounds.map((round) => epoch(round.closed_at));
    const of = (name) => rounds.map((round) => round[name]);
    const ifServed = (name, least) => rounds.map((r) => (r.workers >= least ? r[name] : null));
    open.element.hidden = !rates.hasOfferings(history.market);
    rate.element.hidden = rates.kindOf(history) !== "round";

    const negative = open.element.hidden ? "" : " A cancellation takes its slots back.";
    slots.show("Slots", `In each round.${negative}`, x, times, [
      ["Posted", of("posted")],
      ["Unfilled", of("unfilled")],
    ]);
    open.show("Open capacity", "Free slots of offerings yet to start.", x, times, [
      ["Open", of("open_capacity")],
    ]);
    const [closes, filled] = rates.ofRounds(history);
    rate.show("Fill rate", rates.ROUND_NOTE, x, closes, [["Filled", filled]]);
    shares.show("Exposure", SHARES_NOTE, x, times, [
      ["Concentration", ifServed("concentration", FEW_WORKERS)],
      ["Fallback", ifServed("fallback_share", 1)],
    ]);
  }

  function showDays(history) {
    const kind = rates.kindOf(history);
    const line = (name, field) => [name, history, (day) => day[field]];
    days.hidden = rates.isDemo(history.rounds) && !finishedDays(history).length;
    [dayRate.element.hidden, noRate.hidden] = [kind !== "day", kind !== "none"];
    dayRate.show("Fill rate", rates.DAY_NOTE, [["Filled", history, rates.ofDay]]);
    daySlots.show("Slots", "Posted and left unfilled on each day.", [
      line("Posted", "posted"),
      line("Unfilled", "unfilled"),
    ]);
    dayExposure.show("Exposure", "List positions served on each day.", [
      line("Exposure", "exposure"),
    ]);
  }

  function showOutline(outline, policy) {
    const [name, values, caption] =
      shows(policy, "weight")
        ? ["Weight", outline.weights, "Highest first. A list ranks by probability times weight."]
        : ["Threshold", outline.thresholds, "Highest first. Higher ones can fill more positions."];
    curve.show(`${name} curve`, caption, BY_RANK, outline.templates, [[name, values]]);
    const ifAny = (values) => values.map((value) => (values.at(-1) ? value : null));
    spread.show(
      "Exposure against demand",
      "The shares of the last 24 hours' slots and exposure that the busiest templates had. The " +
        "closer the lines, the better exposure follows demand.",
      BY_RANK,
      outline.templates,
      [
        ["Slots", ifAny(outline.posted_shares)],
        ["Exposure", ifAny(outline.exposure_shares)],
      ],
    );
  }

  const grid = (kind, ...charts) =>
    h(
      "div",
      { class: `grid ${kind}` },
      charts.map((each) => each.element),
    );
  const days = section("Days", noRate, grid("", dayRate, daySlots, dayExposure));
  const parts = [
    section("Templates", templates.element),
    days,
    section("Recent rounds", grid("pairs", rate, slots, open, shares)),
    section("Now", grid("pairs", curve, spread)),
  ];
  const data = h("div", { class: "data" }, summary, findings, parts);
  return { title: market, element: h("div", null, h("h1", null, `Market ${market}`), data), load };
}

const factsOf = (state) => ({
  "Fill rate, 7 days": percent(state.fill_rate),
  Starved: count(state.starved_templates),
  Round: count(state.round),
  "Table age": age(state.table_age_seconds),
  Templates: count(state.active_templates),
  "Open capacity": count(rates.openCapacity(state)),
  "Last offering": ago(state.offerings_age_seconds),
  "Last capacity event": ago(state.events_age_seconds),
  "Last candidates": ago(state.candidates_age_seconds),
  "Time zone": state.effective_timezone,
});
