// The API's reasons, in ordinary words.

/** For each reason of the API: what it means, and what to do if it keeps the template out. */
const REASONS = {
  threshold: ["The template suits the worker, and has slots that need more exposure."],
  fallback: ["The template suits the worker, and fills a place that no template in need took."],
  weight: ["The template is among the best for the worker's taste and its free slots together."],
  not_a_candidate: [
    "The template is not among the worker's candidates, and only candidates can be shown.",
    "Load predictions for it for more workers, with “tec import candidates”. If the template is " +
      "newer than the last load, set the market's show_new_templates.",
  ],
  below_timing: [
    "The template has already had its share of exposure for the shifts that it posted.",
    "Its share rises as it posts slots and leaves them unfilled, so check that all of its " +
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
    "Nothing, if that is meant. Otherwise send active: true with PUT /templates, and then its " +
      "offerings again.",
  ],
};
const BY_POLICY = {
  greedy: {
    threshold: ["The template is among those that the worker is most likely to favorite."],
    outranked: [
      REASONS.outranked[0],
      "Greedy ignores demand. To steer exposure to unfilled slots, set the market's policy to tec.",
    ],
  },
  open: {
    threshold: ["The template has free slots, and the worker is likely to favorite it."],
    below_timing: ["The template has no free slot ahead.", "Check that its shifts are being sent."],
  },
};

/** Return what the reason means and what to do. Either is missing if the API's words suffice. */
export const wordsFor = (reason, policy) => BY_POLICY[policy]?.[reason] ?? REASONS[reason] ?? [];
