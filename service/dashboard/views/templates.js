// A market's templates. The service does the searching and paging, so any number of them works.

import { get, linkTo, remember } from "../api.js";
import { badge, field, h, table } from "../dom.js";
import { count, number, share } from "../format.js";
import { columnsOf } from "../policies.js";
import { hasOfferings } from "../rates.js";

const PAGE = 20;
const TYPING_MS = 200;
const ORDERS = ["descending", "ascending"];
const NOTE =
  "A starved template left slots unfilled, and its share of the exposure was at most half of its " +
  "share of the slots. Follow its link to see why.";

export const COUNTS_NOTE =
  "Slots posted, slots left unfilled and exposure (places in lists) are for the last 24 hours. " +
  "A cancellation takes slots back, so a count can be negative.";

const POLICY_COLUMNS = {
  threshold: { Threshold: (t) => share(t.threshold) },
  score: { Score: (t) => count(t.score) },
  weight: { Weight: (t) => number(t.weight) },
};

/** For each heading, the field that the service sorts by. */
const SORTS = {
  Template: "template_id",
  Unfilled: "unfilled",
  Exposure: "exposure",
  Posted: "posted",
  "Open capacity": "open_capacity",
  Threshold: "threshold",
  Score: "score",
  Weight: "weight",
};

/** Return the figures that apply to a template of this market, as table columns. */
export const figuresOf = (market) => ({
  Unfilled: (t) => count(t.unfilled),
  Exposure: (t) => count(t.exposure),
  Posted: (t) => count(t.posted),
  ...(hasOfferings(market) && { "Open capacity": (t) => count(t.open_capacity) }),
  ...columnsOf(market.policy, POLICY_COLUMNS),
});

export const badgesOf = (template) => [
  template.starved && badge("starved", "warning"),
  template.paused && badge("paused"),
  template.quiet && badge("quiet"),
];

/** Fetch a page of the market's templates, with the last 24 hours' counts. */
export const standings = (market, query) =>
  get(["markets", market, "templates"], { ...query, span: "day" });

export function templatesPart(market, address, { refresh, signal }) {
  const query = {
    search: address.get("search") ?? "",
    starved: address.has("starved"),
    sort: address.get("sort") ?? "unfilled",
    order: address.get("order") ?? "descending",
    offset: Math.max(parseInt(address.get("offset")) || 0, 0),
  };
  const rows = table("Templates", { empty: "No template matches.", words: ["Template"], head });
  const place = h("span", { class: "note", role: "status" });
  const turner = (label, step) =>
    h("button", { onclick: () => change({ offset: Math.max(query.offset + step, 0) }) }, label);
  const [previous, next] = [turner("Previous", -PAGE), turner("Next", PAGE)];
  let typing;
  signal.addEventListener("abort", () => clearTimeout(typing));

  function change(changes) {
    remember("market", { id: market, ...Object.assign(query, { offset: 0 }, changes) });
    refresh();
  }

  /** A click on a heading sorts by it, and another click reverses the order. */
  function head(name) {
    const sort = SORTS[name];
    const [first, second] = name === "Template" ? ORDERS.toReversed() : ORDERS;
    const onclick = () =>
      change({ sort, order: query.sort === sort && query.order === first ? second : first });
    const button = h("button", { name: sort, onclick }, name);
    return [{ "aria-sort": query.sort === sort && query.order }, button];
  }

  function oninput({ target }) {
    clearTimeout(typing);
    typing = setTimeout(() => change({ search: target.value }), TYPING_MS);
  }

  async function load() {
    const { total, templates } = await standings(market, { ...query, limit: PAGE });
    if (query.offset && query.offset >= total) {
      query.offset = Math.max(Math.ceil(total / PAGE) - 1, 0) * PAGE;
      return load();
    }
    return (state) => {
      const link = (id) => h("a", { href: linkTo("template", { id }) }, id);
      const name = (t) => [link(t.template_id), ...badgesOf(t)];
      rows.show({ Template: name, ...figuresOf(state) }, templates);
      const last = query.offset + templates.length;
      const first = query.order === "ascending" ? "lowest" : "highest";
      const order = `by ${query.sort.replace("_", " ")}, ${first} first`;
      const range = `${count(query.offset + 1)} to ${count(last)} of ${count(total)}`;
      const text = total ? `${range}, ${order}` : "";
      if (place.textContent !== text) place.textContent = text;
      // Use `ariaDisabled`, because `disabled` would take the keyboard focus off the button.
      [previous.ariaDisabled, next.ariaDisabled] = [!query.offset, last >= total];
    };
  }

  const onchange = ({ target }) => change({ starved: target.checked });
  const starved = h("input", { type: "checkbox", checked: query.starved, onchange });
  const element = h(
    "div",
    null,
    h("p", { class: "note" }, `${COUNTS_NOTE} ${NOTE}`),
    h(
      "div",
      { class: "controls" },
      field("Search", { type: "search", maxlength: 256, value: query.search, oninput }),
      h("label", { class: "check" }, starved, "Starved only"),
    ),
    rows.element,
    h("div", { class: "controls" }, previous, next, place),
  );
  return { element, load };
}
