// Fill rates. A rate must divide the filled slots of some shifts by the slots of the same shifts.
//
// Offerings give both when a shift starts. Capacity events do not say which shift they are about,
// so they give a rate only if shifts are posted and closed within one round: a round of a day or
// more, as in the paper, or a simulated day of a few seconds, as in `tec traffic`.

import { get } from "./api.js";
import { epoch, percent } from "./format.js";

const WINDOW = 5;
const DEMO_SECONDS = 30;
const LONG_SECONDS = 23 * 3600;

export const CHART = { y: percent, fromZero: false, empty: "There are no slots to count yet." };
export const DAY_NOTE = "Of the offerings that started on each day.";
export const ROUND_NOTE = `Slots filled, over ${WINDOW} rounds at a time.`;
export const NONE_NOTE =
  "A round's posted and unfilled events are about different shifts, so they give no fill rate. " +
  "To get one, send your shifts with PUT /offerings or “tec import offerings” instead.";

export const hasOfferings = (market) =>
  market.offerings_age_seconds !== null || market.last_round?.open_capacity > 0;

export const openCapacity = (market) =>
  hasOfferings(market) ? market.last_round?.open_capacity : null;

/** Given a market from the status, fetch its history: `{market, rounds, days}`. */
export async function historyOf(market) {
  const ask = async (part) => (await get(["markets", market.market, part]))[part];
  const [rounds, days] = await Promise.all(["rounds", "days"].map(ask));
  return { market, rounds, days };
}

/** Return the median length of the rounds in seconds, or 0 if there is no round. */
export function lengthOf(rounds) {
  const lengths = rounds.map((round) => epoch(round.closed_at) - epoch(round.opened_at));
  return lengths.sort((a, b) => a - b)[lengths.length >> 1] ?? 0;
}

export const isDemo = (rounds) => lengthOf(rounds) <= DEMO_SECONDS;
export const isLong = (rounds) => lengthOf(rounds) >= LONG_SECONDS;

/** Return which fill rate the market has: by "day", by "round", or "none". */
export function kindOf({ market, rounds }) {
  if (isDemo(rounds)) return "round";
  if (hasOfferings(market)) return "day";
  if (isLong(rounds)) return "round";
  return market.events_age_seconds !== null || rounds.some((r) => r.posted) ? "none" : "day";
}

// A late booking counts in a round that lacks its shift's slots. Such rounds can have no true rate.
const rate = (filled, slots) => (slots > 0 && filled <= slots ? Math.max(filled / slots, 0) : null);

export const ofDay = (day) => rate(day.started_filled, day.started_capacity);

/** Return the rounds' closing times, and the fill rate of the window that ends at each. */
export function ofRounds({ market, rounds }) {
  const rates = rounds.map((_, last) => {
    const window = rounds.slice(Math.max(last + 1 - WINDOW, 0), last + 1);
    const sum = (name) => window.reduce((total, round) => total + round[name], 0);
    if (hasOfferings(market)) return rate(sum("started_filled"), sum("started_capacity"));
    return rate(sum("posted") - sum("unfilled"), sum("posted"));
  });
  const first = Math.max(rates.findIndex(Number.isFinite), 0);
  return [rounds.slice(first).map((round) => epoch(round.closed_at)), rates.slice(first)];
}
