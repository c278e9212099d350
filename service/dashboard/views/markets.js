import { get, linkTo } from "../api.js";
import { COLORS, byTime, chart, joined } from "../chart.js";
import { dayChart } from "../days.js";
import { badge, facts, fill, h, notices, section, table, withCode } from "../dom.js";
import { age, ago, count, moment, percent } from "../format.js";
import { policyNote } from "../policies.js";
import * as rates from "../rates.js";

const NO_MARKET = "There is no market yet. Load your data with “tec sync FILE”.";
const NOTE =
  "The fill rate is of the shifts that started in the last 7 days. Workers and fallback are for " +
  "the last closed round.";
const LOADING = "The first data is being loaded.";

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
  Counts: (f) =>
    Object.entries(f.counts)
      .flatMap(([name, n]) => (n ? `${name.replaceAll("_", " ")} ${count(n)}` : []))
      .join(", "),
  Errors: (f) => withCode(f.errors.join(" ")),
};

export function marketsView(_, { signal }) {
  const [health, findings] = [h("dl", { class: "facts" }), h("div")];
  const summary = h("div", { class: "summary" });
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
    const largest = status.markets
      .toSorted((a, b) => b.active_templates - a.active_templates)
      .slice(0, COLORS);
    const histories = await Promise.all(largest.map(rates.historyOf));
    return () => {
      fill(health, facts(healthOf(status)));
      fill(findings, status.loading && h("p", { class: "notice" }, LOADING), notices(status.findings));
      const policies = [...new Set(status.markets.map((each) => each.policy))];
      fill(summary, comparison(status.markets), policies.map(policyNote));
      markets.element.hidden = status.loading && !status.markets.length;
      markets.show(marketColumns(status), status.markets);
      rollouts.show(ROLLOUT_COLUMNS, status.rollouts.toReversed());
      feeds.show(FEED_COLUMNS, status.feeds);
      showRates(histories, status.markets.length);
    };
  }

  function showRates(histories, total) {
    const [byDay, short, lacking] = ["day", "round", "none"].map((kind) =>
      histories.filter((history) => rates.kindOf(history) === kind),
    );
    // A new market's first rounds are short too, and it needs no chart of its own.
    const byRound = short.filter((history) => rates.ofRounds(history)[1].some(Number.isFinite));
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

  const note = h("p", { class: "note" }, NOTE);
  const data = [health, findings, summary, daily.element, recent.element, without];
  data.push(markets.element, note);
  const lower = [section("Feeds", feeds.element), section("Rollouts", rollouts.element)];
  const element = h(
    "div",
    null,
    h("h1", null, "Markets"),
    h("div", { class: "data" }, data, lower),
  );
  return { title: "Markets", element, load };
}

function healthOf({ findings, loading, markets, scorer_seen_seconds_ago: heard }) {
  const isDead = findings.some((finding) => finding.code === "dead_scorer");
  return {
    Health: verdict(findings, loading),
    Scorer:
      heard === null
        ? badge("not started", "warning")
        : badge(isDead ? "silent" : "running", isDead ? "error" : "good"),
    "Last heard": ago(heard),
    Markets: count(markets.length),
  };
}

function verdict(findings, loading) {
  const level = ["error", "warning"].find((each) => findings.some((f) => f.level === each));
  return !level && loading ? badge("loading") : badge(level ?? "good", level ?? "good");
}

function demandAge(market) {
  const ages = [market.offerings_age_seconds, market.events_age_seconds].filter(Number.isFinite);
  return ages.length ? Math.min(...ages) : null;
}

/** Say which market fills more of its slots, and how far that says anything of the policies. */
function comparison(markets) {
  const rated = markets.filter((m) => m.fill_rate !== null);
  if (rated.length < 2) return null;
  rated.sort((a, b) => b.fill_rate - a.fill_rate);
  const [best, worst] = [rated[0], rated.at(-1)];
  const named = (m) => `${m.market} (${m.policy}) filled ${percent(m.fill_rate)}`;
  const points = Math.round(100 * best.fill_rate) - Math.round(100 * worst.fill_rate);
  return h(
    "p",
    null,
    `In the last 7 days, ${named(best)} of its slots and ${named(worst)}`,
    points ? `, which is ${points} point${points > 1 ? "s" : ""} less. ` : ". ",
    `They have ${count(best.starved_templates)} and ${count(worst.starved_templates)} starved `,
    "templates, which left slots unfilled and were seldom shown. ",
    best.policy === worst.policy
      ? "Both serve the same policy, so look at their workers and shifts."
      : "Markets differ in more than their policies, so only a rollout shows what a policy does.",
  );
}

const marketColumns = ({ findings, loading }) => ({
  Market: (m) => h("a", { href: linkTo("market", { id: m.market }) }, m.market),
  Health: (m) => verdict(findings.filter((f) => f.market === m.market), loading),
  "Fill rate": (m) => percent(m.fill_rate),
  Starved: (m) => count(m.starved_templates),
  Policy: (m) => m.policy,
  "Table age": (m) => age(m.table_age_seconds),
  Templates: (m) => count(m.active_templates),
  "Open capacity": (m) => count(rates.openCapacity(m)),
  "Last demand": (m) => ago(demandAge(m)),
  "Workers served": (m) => count(m.last_round?.workers),
  "Fallback share": (m) => percent(m.last_round?.fallback_share),
});
