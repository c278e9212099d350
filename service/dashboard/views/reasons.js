// One template: why it is in the lists of sampled workers or is not, and what to do about it.

import { get, linkTo } from "../api.js";
import { badge, facts, fill, h, section } from "../dom.js";
import { count, number } from "../format.js";
import { hasOfferings } from "../rates.js";
import { COUNTS_NOTE, badgesOf, figuresOf, standings } from "./templates.js";

const REFRESH_MS = 15_000; // Each refresh makes the service build up to 200 lists.

/** For each reason of the API: what it means, and what to do if it keeps the template out. */
const REASONS = {
  threshold: ["The template's threshold is high enough for a position."],
  fallback: ["The template fills a position for which no candidate's threshold was high enough."],
  weight: ["The template's probability times its weight is among the highest."],
  not_a_candidate: [
    "The template is not among the worker's candidates, and only candidates can be shown.",
    "Load predictions for it for more workers, with “tec import candidates”. If the template is " +
      "newer than the last load, set the market's show_new_templates.",
  ],
  below_timing: [
    "The template's threshold is too low for the position that it could have taken.",
    "Its threshold rises as it posts slots and leaves them unfilled, so check that all of its " +
      "shifts are being sent. A higher unfilled_weight favors templates with unfilled slots.",
  ],
  outranked: [
    "Other templates rank higher for the worker, and fill the list first.",
    "Check that its predicted probabilities are right. A larger list_size leaves more room.",
  ],
  favorite: [
    "The worker has favorited the template already, so it is not recommended again.",
    "Lists cannot help here. If these workers do not book, look at the shifts' pay and hours.",
  ],
  blocked: [
    "The template is blocked for the worker.",
    "If the block should be lifted, send an unblocked event.",
  ],
  blocked_tag: ["The template has a tag that is blocked for the worker."],
  unqualified: [
    "The template requires a qualification that the worker lacks.",
    "Check the spelling of its requirements, and that workers' qualifications are loaded.",
  ],
  too_far: [
    "The template is further from the worker than the market's radius_km.",
    "Check the template's lat and lon, or raise radius_km.",
  ],
  paused: ["The template is paused.", "To show it again, send paused: false with PUT /templates."],
  quiet: [
    "The template is quiet: it has no open capacity and has not posted for the market's " +
      "quiet_days, so it comes after all others.",
    "It returns when it posts again. If it does have shifts ahead, check that they are being sent.",
  ],
  retired: [
    "The template is retired.",
    "To bring it back, send active: true with PUT /templates, and then its offerings again.",
  ],
};
const UNDER_GREEDY = {
  ...REASONS,
  threshold: ["The template is among the worker's most probable candidates."],
  outranked: [
    REASONS.outranked[0],
    "Greedy ignores demand. To steer exposure to unfilled slots, set the market's policy to tec.",
  ],
};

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
  if (!sampled) return "The market has no workers. Load them with “tec import candidates FILE”.";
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
  const [meaning, advice] = (policy === "greedy" ? UNDER_GREEDY : REASONS)[reason] ?? [detail];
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
