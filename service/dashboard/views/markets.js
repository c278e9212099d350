import { get, linkTo } from "../api.js";
import { COLORS, byTime, chart, joined } from "../chart.js";
import { dayChart } from "../days.js";
import { badge, facts, fill, h, notices, section, table } from "../dom.js";
import { age, ago, count, moment, percent } from "../format.js";
import * as rates from "../rates.js";

const NO_MARKET = "There is no market yet. Load your data with “tec sync FILE”.";

const ROLLOUT_COLUMNS = {
  Rollout: (r) => r.name,
  Status: (r) => badge(r.status, r.status === "running" ? "good" : ""),
  Treated: (r) => `${r.treated.join(", ")} (${r.treatment_policy})`,
  Control: (r) => `${r.control.join(", ")} (${r.control_policy})`,
  Start: (r) => moment(r.start, r.timezone),
  End: (r) => moment(r.stopped_at ?? r.end, r.timezone),
  Zone: (r) => r.timezone,
};

const FEED_COLUMNS = {
  Feed: (f) => [f.feed, f.failures > 0 && badge("failed", "error")],
  "Last run": (f) => ago(f.age_seconds),
  "Last success": (f) => ago(f.success_age_seconds),
  Rows: (f) => count(f.rows),
  Counts: (f) => Object.entries(f.counts).map(([name, n]) => `${name} ${count(n)}`).join(", "),
  Errors: (f) => f.errors.join(" "),
};

export function marketsView(_, { signal }) {
  const [health, findings] = [h("dl", { class: "facts" }), h("div")];
  const markets = table("Markets", { empty: NO_MARKET, words: ["Market", "Policy", "Health"] });
  const rollouts = table("Rollouts", {
    empty: "None. Plan one with “tec rollout create”.",
    words: Object.keys(ROLLOUT_COLUMNS),
  });
  const feeds = table("Feeds", {
    empty: "Neither “tec sync” nor “tec import” has run.",
    words: ["Feed", "Counts", "Errors"],
  });
  const options = { ...rates.CHART, signal };
  const [daily, recent, without] = [dayChart(options), chart(options), h("p", { class: "notice" })];

  async function load() {
    const status = await get(["status"]);
    status.findings.push(...status.markets.flatMap(whatIsMissing));
    const largest = status.markets
      .toSorted((a, b) => b.active_templates - a.active_templates)
      .slice(0, COLORS);
    const histories = await Promise.all(largest.map(rates.historyOf));
    return () => {
      fill(health, facts(healthOf(status)));
      fill(findings, notices(status.findings));
      markets.show(marketColumns(status.findings), status.markets);
      rollouts.show(ROLLOUT_COLUMNS, status.rollouts.toReversed());
      feeds.show(FEED_COLUMNS, status.feeds);
      showRates(histories, status.markets.length);
    };
  }

  function showRates(histories, total) {
    const [byDay, byRound, lacking] = ["day", "round", "none"].map((kind) =>
      histories.filter((history) => rates.kindOf(history) === kind),
    );
    const name = ({ market }) => `${market.market} (${market.policy})`;
    const title = `Fill rate${total > COLORS ? ` in the ${COLORS} largest markets` : ""}`;
    daily.show(
      title,
      rates.DAY_NOTE,
      byDay.map((history) => [name(history), history, rates.ofDay]),
    );
    recent.show(
      title,
      rates.ROUND_NOTE,
      byTime(byRound[0]?.market.effective_timezone),
      ...joined(byRound.map((history) => [name(history), ...rates.ofRounds(history)])),
    );
    const names = lacking.map(({ market }) => market.market).join(", ");
    fill(without, h("b", null, `No fill rate for ${names}. `), rates.NONE_NOTE);
    daily.element.hidden = !byDay.length;
    recent.element.hidden = !byRound.length;
    without.hidden = !lacking.length;
  }

  const note = h("p", { class: "note" }, "Workers and fallback are for the last closed round.");
  const data = [health, findings, daily.element, recent.element, without, markets.element, note];
  const lower = [section("Feeds", feeds.element), section("Rollouts", rollouts.element)];
  const element = h(
    "div",
    null,
    h("h1", null, "Markets"),
    h("div", { class: "data" }, data, lower),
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
    "Last heard": ago(heard),
    Markets: count(markets.length),
  };
}

function verdict(findings) {
  const level = ["error", "warning"].find((each) => findings.some((f) => f.level === each));
  return badge(level ?? "good", level ?? "good");
}

function demandAge(market) {
  const ages = [market.offerings_age_seconds, market.events_age_seconds].filter(Number.isFinite);
  return ages.length ? Math.min(...ages) : null;
}

/** A market that lacks templates or shifts has no fault yet, but must not look healthy. */
function whatIsMissing(m) {
  if (m.active_templates && (demandAge(m) !== null || m.last_round?.posted)) return [];
  const [what, kind] = m.active_templates ? ["shifts", "offerings"] : ["templates", "templates"];
  const cure = `Send them with \`tec sync FILE\` or \`tec import ${kind} FILE\`.`;
  return { level: "warning", market: m.market, detail: `“${m.market}” has no ${what} yet. ${cure}` };
}

const marketColumns = (findings) => ({
  Market: (m) => h("a", { href: linkTo("market", { id: m.market }) }, m.market),
  Policy: (m) => m.policy,
  Health: (m) => verdict(findings.filter((finding) => finding.market === m.market)),
  Round: (m) => count(m.round),
  "Table age": (m) => age(m.table_age_seconds),
  Templates: (m) => count(m.active_templates),
  "Open capacity": (m) => count(rates.openCapacity(m)),
  "Last demand": (m) => ago(demandAge(m)),
  "Last candidates": (m) => ago(m.candidates_age_seconds),
  "Workers served": (m) => count(m.last_round?.workers),
  "Fallback share": (m) => percent(m.last_round?.fallback_share),
});
