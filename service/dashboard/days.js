// Charts by day. The unfinished day would look like a drop, so it is told in words and not drawn.

import { BY_DATE, chart, joined } from "./chart.js";
import { h } from "./dom.js";
import { compact, date, epoch } from "./format.js";

/** Return the date in the market's zone, as YYYY-MM-DD, on which its open round began. */
const todayOf = (market) =>
  new Date(market.published_at).toLocaleDateString("sv", { timeZone: market.effective_timezone });

export const finishedDays = ({ market, days }) => days.filter(({ day }) => day < todayOf(market));

/** Create a chart whose `show` takes, for each line, a name, a history and a function of a day. */
export function dayChart(options) {
  const plot = chart({ ...options, empty: "No finished day has a figure yet." });
  const unfinished = h("p", { class: "note unfinished" });
  plot.element.append(unfinished);

  function show(heading, caption, lines) {
    const finished = lines.map(([name, history, valueOf]) => {
      const days = finishedDays(history);
      return [name, days.map(({ day }) => epoch(day)), days.map(valueOf)];
    });
    plot.show(heading, caption, BY_DATE, ...joined(finished));

    const dates = new Set(lines.map(([, { market }]) => date(epoch(todayOf(market)))));
    const soFar = lines.flatMap(([name, { market, days }, valueOf]) => {
      const today = days.find(({ day }) => day === todayOf(market));
      const value = today ? valueOf(today) : null;
      return value === null ? [] : `${name} ${(options.y ?? compact)(value)}`;
    });
    const start = `${dates.size === 1 ? [...dates] : "Today"} is not over, and is not drawn.`;
    unfinished.textContent = `${start} So far: ${soFar.join(", ") || "nothing to count"}.`;
  }
  return { element: plot.element, show };
}
