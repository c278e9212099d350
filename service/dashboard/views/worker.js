import { get, linkTo } from "../api.js";
import { badge, facts, field, fill, h, notices, section, table } from "../dom.js";
import { count, number, share } from "../format.js";
import { columnsOf } from "../policies.js";

const NO_LIST = "No template can be shown to this worker for this request.";
const NOTE =
  "“Open” is the template's open capacity. A “stand-in” is a template that is newer than the " +
  "worker's candidates, so its default probability is used.";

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
    location.hash = linkTo("worker", { ...values, ...filters });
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

  const [summary, answer] = [h("dl", { class: "facts" }), h("div", { role: "status" })];
  const [own, greedy] = ["Their list", "What Greedy would show"].map((label) =>
    table(label, { empty: NO_LIST, words: ["Template"] }),
  );

  function ask({ template }) {
    asked = template.trim();
    history.replaceState(null, "", linkTo("worker", { id, market, ...options, template: asked }));
    refresh();
  }

  async function load() {
    const list = await get(["explanations", id], { market, template_id: asked, ...options });
    return () => {
      fill(
        summary,
        facts({
          Market: h("a", { href: linkTo("market", { id: list.market }) }, list.market),
          Policy: list.policy,
          Round: count(list.round),
          Offset: share(list.offset),
          "Ordered by": RANKED_BY[list.ranked_by],
        }),
      );
      const numbers = columnsOf(list.policy, POLICY_COLUMNS);
      if (list.templates.some((entry) => entry.open_capacity)) {
        numbers.Open = (entry) => count(entry.open_capacity);
      }
      own.show({ ...columns(list.greedy, "moved in"), ...numbers }, list.templates);
      greedy.show(columns(list.templates, "moved out"), list.greedy);
      const unmatched = Object.values(list.unmatched_filters ?? {}).flat();
      const warning = { level: "warning", detail: `Nothing matches ${unmatched.join(", ")}.` };
      const warnings = notices(unmatched.length ? [warning] : []);
      fill(answer, list.template && verdict(list.template), warnings);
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
  const parts = [
    section("Why is a template in the list, or absent?", why, answer),
    h("div", { class: "grid lists" }, lists),
    h("p", { class: "note" }, NOTE),
  ];
  element.append(h("div", { class: "data" }, summary, parts));
  return { title: id, element, load };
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
const columns = (others, mark) => ({
  "#": (entry) => entry.rank,
  Template: (entry) => [
    h("a", { href: linkTo("template", { id: entry.template_id }) }, entry.template_id),
    !others.some((other) => other.template_id === entry.template_id) && badge(mark),
    entry.source === "fallback" && badge("fallback", "warning"),
    entry.stand_in && badge("stand-in"),
  ],
  Probability: (entry) => share(entry.probability),
});

const verdict = ({ template_id: id, included, detail }) =>
  h(
    "p",
    { class: "notice" },
    h("b", null, `${id} is ${included ? "" : "not "}in the list. `),
    detail,
  );
