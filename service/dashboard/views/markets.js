import { get, linkTo } from "../api.js";
import { COLORS, chart } from "../chart.js";
import { badge, facts, fill, h, notices, section, table } from "../dom.js";
import { age, count, moment, percent } from "../format.js";
import { fillRates, windowOf } from "../rates.js";

const NO_MARKET = "There is no market yet. Load one with “tec import candidates FILE”.";

const ROLLOUT_COLUMNS = {
  Rollout: (r) => r.name,
  Status: (r) => badge(r.status, r.status === "running" ? "good" : ""),
  Treated: (r) => `${r.treated.join(", ")} (${r.treatment_policy})`,
  Control: (r) => `${r.control.join(", ")} (${r.control_policy})`,
  Start: (r) => moment(r.start, r.timezone),
  End: (r) => moment(r.stopped_at ?? r.end, r.timezone),
  Zone: (r) => r.timezone,
};

export function marketsView(_, { signal }) {
  const [health, findings] = [h("dl", { class: "facts" }), h("div")];
  const markets = table("Markets", { empty: NO_MARKET, words: ["Market", "Policy", "Health"] });
  const rollouts = table("Rollouts", {
    empty: "None. Plan one with “tec rollout create”.",
    words: Object.keys(ROLLOUT_COLUMNS),
  });
  const empty = "No closed round has had slots posted yet.";
  const rates = chart({ x: "Rounds from now", y: percent, fromZero: false, empty, signal });

  async function load() {
    const status = await get(["status"]);
    const largest = status.markets
      .toSorted((a, b) => b.active_templates - a.active_templates)
      .slice(0, COLORS);
    const histories = await Promise.all(largest.map((m) => get(["markets", m.market, "rounds"])));
    return () => {
      fill(health, facts(healthOf(status)));
      fill(findings, notices(status.findings));
      markets.show(marketColumns(status.findings), status.markets);
      rollouts.show(ROLLOUT_COLUMNS, status.rollouts.toReversed());
      showRates(
        largest,
        histories.map((history) => history.rounds),
        status.markets.length,
      );
    };
  }

  function showRates(shown, histories, total) {
    const length = Math.max(0, ...histories.map((rounds) => rounds.length));
    const lines = histories.map((rounds, n) => [
      `${shown[n].market} (${shown[n].policy})`,
      [...Array(length - rounds.length).fill(null), ...fillRates(rounds)],
    ]);
    const which = total > shown.length ? ` in the ${shown.length} largest markets` : "";
    const caption = `Slots filled${which}, over ${windowOf(histories[0] ?? [])} rounds at a time.`;
    rates.show(
      "Fill rate",
      caption,
      Array.from({ length }, (_, n) => n + 1 - length),
      lines,
    );
  }

  const data = [health, findings, rates.element, markets.element];
  const element = h(
    "div",
    null,
    h("h1", null, "Markets"),
    h("div", { class: "data" }, data, section("Rollouts", rollouts.element)),
  );
  return { title: "Markets", element, load };
}

function healthOf({ findings, markets, scorer_seen_seconds_ago: heard }) {
  const isDead = findings.some((finding) => finding.code === "dead_scorer");
  return {
    Health: verdict(findings),
    Scorer:
      heard === null
        ? badge("not started", "warning")
        : badge(isDead ? "silent" : "running", isDead ? "error" : "good"),
    "Last heard": heard === null ? "never" : `${age(heard)} ago`,
    Markets: count(markets.length),
  };
}

function verdict(findings) {
  const level = ["error", "warning"].find((each) => findings.some((f) => f.level === each));
  return badge(level ?? "good", level ?? "good");
}

const marketColumns = (findings) => ({
  Market: (m) => h("a", { href: linkTo("market", { id: m.market }) }, m.market),
  Policy: (m) => m.policy,
  Health: (m) => verdict(findings.filter((finding) => finding.market === m.market)),
  Round: (m) => count(m.round),
  "Table age": (m) => age(m.table_age_seconds),
  Templates: (m) => count(m.active_templates),
  "Workers served": (m) => count(m.last_round?.workers),
  "Fallback share": (m) => percent(m.last_round?.fallback_share),
});
