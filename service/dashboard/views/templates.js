// A market's templates. The service does the searching and paging, so any number of them works.

import { get } from "../api.js";
import { badge, field, h, table } from "../dom.js";
import { count, number, share } from "../format.js";
import { columnsOf } from "../policies.js";

const PAGE = 20;
const TYPING_MS = 200;
const NOTE =
  "Counts are for the last closed round. A starved template left slots unfilled, " +
  "and its share of the exposure was at most half of its share of the slots.";

const POLICY_COLUMNS = {
  threshold: { Threshold: (t) => share(t.threshold) },
  score: { Score: (t) => count(t.score) },
  weight: { Weight: (t) => number(t.weight) },
};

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
    const { total, templates } = await get(["markets", market, "templates"], query);
    if (query.offset && query.offset >= total) {
      query.offset = Math.max(Math.ceil(total / PAGE) - 1, 0) * PAGE;
      return load();
    }
    return (policy) => {
      const columns = {
        Template: (t) => [t.template_id, t.starved && badge("starved", "warning")],
        ...columnsOf(policy, POLICY_COLUMNS),
        Posted: (t) => count(t.posted),
        Unfilled: (t) => count(t.unfilled),
        Exposure: (t) => count(t.exposure),
      };
      rows.show(columns, templates);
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
    h("p", { class: "note" }, NOTE),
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
