// A market's templates. The service does the searching and paging, so any number of them works.

import { get, linkTo } from "../api.js";
import { badge, field, h, table } from "../dom.js";
import { count, number, share } from "../format.js";
import { columnsOf } from "../policies.js";
import { hasOfferings } from "../rates.js";

const PAGE = 20;
const TYPING_MS = 200;
const NOTE =
  "A starved template left slots unfilled, and its share of the exposure was at most half of its " +
  "share of the slots. Follow its link to see why.";

export const COUNTS_NOTE =
  "Posted, unfilled and exposure are for the last 24 hours. A cancellation takes slots back, so " +
  "a count can be negative.";

const POLICY_COLUMNS = {
  threshold: { Threshold: (t) => share(t.threshold) },
  score: { Score: (t) => count(t.score) },
  weight: { Weight: (t) => number(t.weight) },
};

/** Return the figures that apply to a template of this market, as table columns. */
export const figuresOf = (market) => ({
  ...columnsOf(market.policy, POLICY_COLUMNS),
  ...(hasOfferings(market) && { "Open capacity": (t) => count(t.open_capacity) }),
  Posted: (t) => count(t.posted),
  Unfilled: (t) => count(t.unfilled),
  Exposure: (t) => count(t.exposure),
});

export const badgesOf = (template) => [
  template.starved && badge("starved", "warning"),
  template.paused && badge("paused"),
  template.quiet && badge("quiet"),
];

/** Fetch a page of the market's templates, with the last 24 hours' counts and a `quiet` flag. */
export async function standings(market, query) {
  const ask = (more) => get(["markets", market, "templates"], { ...query, span: "day", ...more });
  // Both answers are in the same order, so the page's quiet templates are among this many.
  const limit = (query.offset ?? 0) + PAGE;
  const [page, quiet] = await Promise.all([ask(), ask({ quiet: true, offset: 0, limit })]);
  const ids = new Set(quiet.templates.map((each) => each.template_id));
  for (const each of page.templates) each.quiet = ids.has(each.template_id);
  return page;
}

export function templatesPart(market, { refresh }) {
  const query = { search: "", starved: false, offset: 0, limit: PAGE };
  const rows = table("Templates", { empty: "No template matches.", words: ["Template"] });
  const place = h("span", { class: "note", role: "status" });
  const turner = (label, step) =>
    h("button", { onclick: () => change({ offset: Math.max(query.offset + step, 0) }) }, label);
  const [previous, next] = [turner("Previous", -PAGE), turner("Next", PAGE)];
  let typing;

  function change(changes) {
    Object.assign(query, { offset: 0 }, changes);
    refresh();
  }

  function oninput({ target }) {
    clearTimeout(typing);
    typing = setTimeout(() => change({ search: target.value }), TYPING_MS);
  }

  async function load() {
    const { total, templates } = await standings(market, query);
    if (query.offset && query.offset >= total) {
      query.offset = Math.max(Math.ceil(total / PAGE) - 1, 0) * PAGE;
      return load();
    }
    return (state) => {
      const link = (id) => h("a", { href: linkTo("template", { id }) }, id);
      const name = (t) => [link(t.template_id), ...badgesOf(t)];
      rows.show({ Template: name, ...figuresOf(state) }, templates);
      const last = query.offset + templates.length;
      const text = total ? `${count(query.offset + 1)} to ${count(last)} of ${count(total)}` : "";
      if (place.textContent !== text) place.textContent = text;
      // Use `ariaDisabled`, because `disabled` would take the keyboard focus off the button.
      [previous.ariaDisabled, next.ariaDisabled] = [!query.offset, last >= total];
    };
  }

  const onchange = ({ target }) => change({ starved: target.checked });
  const element = h(
    "div",
    null,
    h("p", { class: "note" }, `${COUNTS_NOTE} ${NOTE}`),
    h(
      "div",
      { class: "controls" },
      field("Search", { type: "search", maxlength: 256, oninput }),
      h("label", { class: "check" }, h("input", { type: "checkbox", onchange }), "Starved only"),
    ),
    rows.element,
    h("div", { class: "controls" }, previous, next, place),
  );
  return { element, load };
}
