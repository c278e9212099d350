// One template: why it is in the lists of sampled workers or is not, and what to do about it.

import { get, linkTo } from "../api.js";
import { badge, facts, fill, h, section } from "../dom.js";
import { count, number } from "../format.js";
import { hasOfferings } from "../rates.js";
import { wordsFor } from "../words.js";
import { COUNTS_NOTE, badgesOf, figuresOf, standings } from "./templates.js";

const REFRESH_MS = 15_000; // Each refresh makes the service build up to 200 lists.

export function reasonsView(query) {
  const id = query.get("id") ?? "";
  const [marks, summary, reasons] = [h("span"), h("dl", { class: "facts" }), h("div")];

  async function load() {
    const template = await get(["templates", id]);
    const [status, { templates }, tally] = await Promise.all([
      get(["status"]),
      standings(template.market, { template_id: id }),
      get(["markets", template.market, "reasons"], { template_id: id }),
    ]);
    const state = status.markets.find((each) => each.market === template.market);
    return () => {
      const [row] = templates;
      const figures = Object.entries(row ? figuresOf(state) : {}).map(([k, of]) => [k, of(row)]);
      const standIn = template.default_probability;
      fill(marks, row ? badgesOf(row) : badge("retired"));
      fill(
        summary,
        facts({
          Market: h("a", { href: linkTo("market", { id: state.market }) }, state.market),
          ...Object.fromEntries(figures),
          ...(standIn !== null && { "Default probability": number(standIn) }),
        }),
      );
      fill(
        reasons,
        h("p", null, overview(tally, row, state)),
        tally.reasons.map((reason) => card(reason, tally, state.policy)),
      );
    };
  }

  const note = h("p", { class: "note" }, COUNTS_NOTE);
  const why = section("Why the template gets this exposure", reasons);
  const data = h("div", { class: "data" }, summary, note, why);
  const element = h("div", null, h("h1", null, `Template ${id}`, marks), data);
  return { title: id, element, load, refreshMs: REFRESH_MS };
}

function overview({ sampled, reasons }, row, state) {
  if (!sampled) return "The market has no workers. Load them with “tec sync FILE”.";
  const shown = reasons.reduce((total, each) => total + (each.included ? each.workers : 0), 0);
  const hasNoSlot = row?.open_capacity === 0 && hasOfferings(state);
  return [
    row?.starved && "The template left slots unfilled, and got little exposure for its slots. ",
    `In the open round, it is in the lists of ${count(shown)} of ${count(sampled)} sampled `,
    "workers. ",
    hasNoSlot && "It has no open capacity, so exposure can fill nothing until it posts again.",
  ];
}

function card({ reason, included, workers, worker_id: id, detail }, tally, policy) {
  const [meaning = detail, advice] = wordsFor(reason, policy);
  const href = linkTo("worker", { id, market: tally.market, template: tally.template_id });
  const whom = `${included ? "Shown" : "Not shown"} to ${workers} of ${tally.sampled}`;
  return h(
    "div",
    { class: `notice ${included ? "good" : "warning"}` },
    h("p", null, h("b", null, `${whom}. `), meaning),
    !included && advice && h("p", null, h("b", null, "What to do: "), advice),
    h("p", { class: "note" }, "For example, worker ", h("a", { href }, id), `: ${detail}`),
  );
}
