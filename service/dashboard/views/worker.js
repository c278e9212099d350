import { get, linkTo, remember } from "../api.js";
import { badge, facts, field, fill, h, section, table } from "../dom.js";
import { count, number, share } from "../format.js";
import { columnsOf } from "../policies.js";
import { wordsFor } from "../words.js";

const NO_LIST = "No template can be shown to this worker for this request.";
const NOTE =
  "“Moved in” and “moved out” compare the list with one that ignores demand. “Open” is the free " +
  "slots ahead. A template may take a place if its threshold reaches that place's timing. A " +
  "“stand-in” is newer than the worker's predictions.";
const UNKNOWN = "Check the id's spelling, and that their data is loaded.";
const REFRESH_MS = 10_000; // A worker's record holds all of their candidates.

const RANKED_BY = {
  candidates: "their own predictions",
  profile: "their place and favorites",
  market: "what suits most workers",
};

const POLICY_COLUMNS = {
  threshold: {
    Timing: (entry) => share(entry.timing),
    Threshold: (entry) => share(entry.threshold),
  },
  weight: { Weight: (entry) => number(entry.weight) },
};

const FILTERS = {
  tag: "With any of these tags",
  not_tag: "With none of these tags",
  exclude: "Without these templates",
  only: "Only these templates",
};

export function workerView(query, { refresh }) {
  const [id, market] = [query.get("id"), query.get("market")];
  let asked = query.get("template") ?? "";
  const options = { limit: query.get("limit"), ...forEachFilter((name) => query.getAll(name)) };

  function show(values) {
    const filters = forEachFilter((name) => values[name].split("\n").map((line) => line.trim()));
    location.hash = linkTo("worker", { ...values, ...filters, template: asked });
  }

  const form = h(
    "form",
    { onsubmit: submitting(show) },
    field("Worker id", { name: "id", value: id, required: true, autofocus: !id }),
    field("Market, if not their own", { name: "market", value: market }),
    h("button", { class: "primary" }, "Show"),
    optionFields(options),
  );
  const hint = h("p", { class: "note" }, "Viewing a list here does not count as exposure.");
  const element = h("div", null, h("h1", null, id ? `Worker ${id}` : "Worker"), form, hint);
  if (!id) return { title: "Worker", element, load: async () => () => {} };

  const [summary, warnings] = [h("dl", { class: "facts profile" }), h("div")];
  const answer = h("div", { role: "status" });
  const [own, greedy] = ["Their list", "What Greedy would show"].map((label) =>
    table(label, { empty: NO_LIST, words: ["Template"] }),
  );

  function ask({ template }) {
    asked = template.trim();
    remember("worker", { id, market, ...options, template: asked });
    refresh();
  }

  async function load() {
    const worker = await get(["workers", id]).catch((error) => {
      if (error.status !== 404) throw error;
    });
    const query = { market, template_id: asked, ...options };
    const list = (worker || market) && (await get(["explanations", id], query));
    return () => {
      const unmatched = Object.values(list?.unmatched_filters ?? {}).flat();
      const instead = list ? "This is a newcomer's list." : "Name a market for a newcomer's list.";
      const details = [
        !worker && `There is no worker “${id}”. ${UNKNOWN} ${instead}`,
        unmatched.length && `No tag or template matches ${unmatched.join(", ")}.`,
      ];
      fill(warnings, details.filter(Boolean).map(warning));
      parts.hidden = !list;
      if (!list) return;
      fill(summary, facts(factsOf(list, worker)));
      const numbers = columnsOf(list.policy, POLICY_COLUMNS);
      if (list.templates.some((entry) => entry.open_capacity)) {
        numbers.Open = (entry) => count(entry.open_capacity);
      }
      own.show({ ...columns(list, list.greedy, "moved in"), ...numbers }, list.templates);
      greedy.show(columns(list, list.templates, "moved out"), list.greedy);
      fill(answer, list.template && verdict(list.template, list.policy));
    };
  }

  const why = h(
    "form",
    { onsubmit: submitting(ask) },
    field("Template id", { name: "template", value: asked, maxlength: 256 }),
    h("button", null, "Explain"),
  );
  const lists = [
    section("Their list", own.element),
    section("What Greedy would show", greedy.element),
  ];
  const parts = h(
    "div",
    null,
    summary,
    section("Why is a template in the list, or absent?", why, answer),
    h("div", { class: "grid lists" }, lists),
    h("p", { class: "note" }, NOTE),
  );
  element.append(h("div", { class: "data" }, warnings, parts));
  return { title: id, element, load, refreshMs: REFRESH_MS };
}

const forEachFilter = (valueOf) =>
  Object.fromEntries(Object.keys(FILTERS).map((name) => [name, valueOf(name)]));

/** Return the fields for a request's size and filters. They are folded away unless one is set. */
const optionFields = (options) =>
  h(
    "details",
    { open: Object.values(options).some((value) => value?.length) },
    h("summary", null, "Size and filters"),
    h(
      "div",
      { class: "controls" },
      field("Number of templates", { name: "limit", value: options.limit, type: "number", min: 1 }),
      Object.entries(FILTERS).map(([name, label]) =>
        h(
          "label",
          { class: "field" },
          label,
          h("textarea", { name, placeholder: "One on each line" }, options[name].join("\n")),
        ),
      ),
    ),
  );

const submitting = (action) => (event) => {
  event.preventDefault();
  action(Object.fromEntries(new FormData(event.target)));
};

/** Return a list's columns. An entry whose template is not in `others` gets the badge `mark`. */
const columns = (list, others, mark) => ({
  "#": (entry) => entry.rank,
  Template: (entry) => [
    h("a", { href: linkTo("template", { id: entry.template_id }) }, entry.template_id),
    !others.some((other) => other.template_id === entry.template_id) && badge(mark),
    entry.source === "fallback" && badge("fallback", "warning"),
    entry.stand_in && badge("stand-in"),
  ],
  [list.ranked_by === "candidates" ? "Probability" : "Interest"]: (e) => share(e.probability),
});

const warning = (text) => h("p", { class: "notice warning" }, text);

const few = (texts) =>
  texts.slice(0, 8).join(", ") + (texts.length > 8 ? ` and ${texts.length - 8} more` : "") || "none";

const factsOf = (list, worker) => ({
  Market: [h("a", { href: linkTo("market", { id: list.market }) }, list.market), ` (${list.policy})`],
  "Ordered by": RANKED_BY[list.ranked_by],
  ...(worker && {
    Home: worker.lat === null ? "not known" : `${worker.lat}, ${worker.lon}`,
    Qualifications: few(worker.qualifications),
    Favorites: few(worker.favorites),
    "Blocked templates": few(worker.blocked),
    "Blocked tags": few(worker.blocked_tags),
    Predictions: worker.candidates ? `${count(worker.candidates.length)} templates` : "none",
  }),
});

/** The reason comes first in ordinary words, and then with the service's own figures. */
function verdict({ template_id: id, included, reason, detail }, policy) {
  const [meaning] = wordsFor(reason, policy);
  const outcome = h("b", null, `${id} is ${included ? "" : "not "}in the list. `);
  const figures = meaning && h("p", { class: "note" }, detail);
  return h("div", { class: "notice" }, h("p", null, outcome, meaning ?? detail), figures);
}
