import { get } from "../api.js";
import { chart } from "../chart.js";
import { facts, fill, h, notices, section } from "../dom.js";
import { age, count, number, percent } from "../format.js";
import { shows } from "../policies.js";
import { fillRates, windowOf } from "../rates.js";
import { templatesPart } from "./templates.js";

export function marketView(query, page) {
  const market = query.get("id") ?? "default";
  const [summary, findings] = [h("dl", { class: "facts" }), h("div")];
  const byRound = { x: "Round", empty: "No round has closed yet.", signal: page.signal };
  const byRank = { ...byRound, x: "Templates" };
  const capacity = chart(byRound);
  const rate = chart({ ...byRound, y: percent, fromZero: false, empty: "No slot was posted yet." });
  const shares = chart({ ...byRound, y: percent });
  const curve = chart({ ...byRank, y: number, empty: "There is no template yet." });
  const spread = chart({ ...byRank, y: percent, empty: "The last round had no slots or lists." });
  const templates = templatesPart(market, page);

  async function load() {
    const [{ rounds }, outline, status, showTemplates] = await Promise.all([
      get(["markets", market, "rounds"]),
      get(["markets", market, "outline"]),
      get(["status"]),
      templates.load(),
    ]);
    const state = status.markets.find((each) => each.market === outline.market);
    return () => {
      fill(
        summary,
        facts({
          Policy: state.policy,
          Round: count(state.round),
          "Table age": age(state.table_age_seconds),
          Templates: count(state.active_templates),
          Starved: count(outline.starved),
        }),
      );
      fill(
        findings,
        notices(status.findings.filter((f) => [null, state.market].includes(f.market))),
      );
      showRounds(rounds);
      showOutline(outline, state.policy);
      showTemplates(state.policy);
    };
  }

  function showRounds(rounds) {
    const of = (name) => rounds.map((round) => round[name]);
    const ifServed = (name) => rounds.map((round) => (round.exposure ? round[name] : null));
    capacity.show("Capacity", "Slots in each round.", of("round"), [
      ["Posted", of("posted")],
      ["Unfilled", of("unfilled")],
    ]);
    rate.show("Fill rate", `Over ${windowOf(rounds)} rounds at a time.`, of("round"), [
      ["Filled", fillRates(rounds)],
    ]);
    shares.show("Exposure", "Share of the top 10% of templates; fallback share.", of("round"), [
      ["Concentration", ifServed("concentration")],
      ["Fallback", ifServed("fallback_share")],
    ]);
  }

  function showOutline(outline, policy) {
    const [name, values, caption] =
      shows(policy, "weight")
        ? ["Weight", outline.weights, "Highest first. A list ranks by probability times weight."]
        : ["Threshold", outline.thresholds, "Highest first. Higher ones can fill more positions."];
    curve.show(`${name} curve`, caption, outline.templates, [[name, values]]);
    const ifAny = (values) => values.map((value) => (values.at(-1) ? value : null));
    spread.show(
      "Exposure against demand",
      "Cumulative shares in the last round, starting with the templates that posted most slots.",
      outline.templates,
      [
        ["Slots", ifAny(outline.posted_shares)],
        ["Exposure", ifAny(outline.exposure_shares)],
      ],
    );
  }

  const grid = (...charts) =>
    h(
      "div",
      { class: "grid" },
      charts.map((each) => each.element),
    );
  const parts = [
    section("Recent rounds", grid(capacity, rate, shares)),
    section("Now", grid(curve, spread)),
    section("Templates", templates.element),
  ];
  const data = h("div", { class: "data" }, summary, findings, parts);
  return { title: market, element: h("div", null, h("h1", null, `Market ${market}`), data), load };
}
