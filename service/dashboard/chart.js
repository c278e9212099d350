// Line charts, drawn by uPlot. The legend shows the values under the pointer, or the last ones.

import { h } from "./dom.js";
import { compact, count, date, time } from "./format.js";

const HEIGHT = 190;
const WHOLE_STEPS = [0, 1, 2, 3, 4, 5, 6].flatMap((power) => [1, 2, 5].map((n) => n * 10 ** power));
const DAY = 86_400;
const DAY_STEPS = [1, 2, 3, 7, 14, 28, 56].map((days) => days * DAY);
const DASHES = [[], [6, 4], [2, 3]];

export const COLORS = 6;

const color = (name) => () => getComputedStyle(document.body).getPropertyValue(`--${name}`);

// The kinds of x axis. `tick` and `value` format a number for the axis and for the legend.

export const byNumber = (label) => ({ label, incrs: WHOLE_STEPS, tick: compact, value: count });

/** A date has no zone, so it is given as the epoch seconds of its midnight in UTC. */
export const BY_DATE = {
  label: "Day",
  zone: "UTC",
  incrs: DAY_STEPS,
  tick: (at) => date(at),
  value: date,
};

export const byTime = (zone) => ({
  label: zone,
  zone,
  tick(at, step) {
    if (step < 60) return time(at, zone, "medium");
    return step >= DAY || time(at, zone) === "00:00" ? date(at, zone) : time(at, zone);
  },
  value: (at) => `${date(at, zone)} ${time(at, zone, "medium")}`,
});

/** Return the x values and the lines for `show`, given `[name, xs, ys]` for each line. */
export function joined(lines) {
  const [xs, ...all] = lines.length ? uPlot.join(lines.map(([, ...data]) => data)) : [[]];
  return [xs, all.map((ys, n) => [lines[n][0], ys])];
}

// A joined line is undefined where only other lines have a point, and null where it has a gap.
const latest = (ys, index) => ys.findLast((y, n) => n <= (index ?? n) && y !== undefined);

/** Return the indexes of the points that have no neighbour, and that no line would show. */
function isolated(ys) {
  const own = [...ys.keys()].filter((n) => ys[n] !== undefined);
  const has = (place) => Number.isFinite(ys[own[place]]);
  return own.filter((_, place) => has(place) && !has(place - 1) && !has(place + 1));
}

/**
 * Create a chart, which `signal` destroys. With `fromZero` off, the y axis fits the values.
 * Away from the pointer, the legend reads the chart at the share `readAt` of its points.
 */
export function chart({ y = compact, empty, fromZero = true, readAt = 1, signal }) {
  const [title, note] = [h("h3"), h("p", { class: "note" })];
  const [canvas, nothing] = [h("div"), h("p", { class: "empty" }, empty)];
  let plot, labels;

  const resizes = new ResizeObserver(() => {
    // Wait for the next frame, because browsers report a resize inside this callback as an error.
    requestAnimationFrame(() => plot?.setSize({ width: canvas.clientWidth, height: HEIGHT }));
  });
  resizes.observe(canvas);
  const scheme = matchMedia("(prefers-color-scheme: dark)");
  scheme.addEventListener("change", () => plot?.redraw(false), { signal });
  signal.addEventListener("abort", () => resizes.disconnect());
  signal.addEventListener("abort", clear);

  function show(heading, caption, x, xs, lines) {
    [title.textContent, note.textContent] = [heading, caption];
    const [names, data] = [lines.map(([name]) => name), [xs, ...lines.map(([, ys]) => ys)]];
    nothing.hidden = data.slice(1).some((ys) => ys.some(Number.isFinite));
    if (!nothing.hidden || JSON.stringify([x.label, names]) !== labels) clear();
    if (!nothing.hidden) return;
    labels = JSON.stringify([x.label, names]);
    plot ??= new uPlot(options(x, names), data, canvas);
    plot.setData(data);
    const facts = lines.map(([name, ys]) => `${name} ends at ${y(latest(ys))}`);
    plot.ctx.canvas.role = "img";
    plot.ctx.canvas.ariaLabel = `${heading}: ${facts.join(", ")}.`;
  }

  function clear() {
    plot?.destroy();
    plot = undefined;
  }

  function options(x, names) {
    const line = { stroke: color("line"), width: 1 };
    const axis = { stroke: color("muted"), grid: line, ticks: line };
    const value = (format) => (self, _, series, index) =>
      format(latest(self.data[series], index ?? Math.ceil(readAt * self.data[0].length) - 1));
    // Ticks that are closer than their unit would repeat a label.
    const ticks = (_, all, __, ___, step) =>
      all.map((at) => x.tick(at, step)).map((text, n, own) => (text === own[n - 1] ? "" : text));
    const margin = x.incrs?.[0] ?? 3600;
    const bottom = (low) => (fromZero ? Math.min(low * 1.03, 0) : Math.max(low - 0.02, 0));
    return {
      width: canvas.clientWidth,
      height: HEIGHT,
      cursor: { drag: { x: false }, y: false },
      tzDate: (at) => uPlot.tzDate(new Date(at * 1000), x.zone),
      scales: {
        x: {
          time: Boolean(x.zone),
          // For a single point in time, uPlot proposes a range of years.
          range: ({ data: [xs] }, low, high) =>
            xs.length > 1 ? [low, high] : [xs[0] - margin, xs[0] + margin],
        },
        y: { range: (_, low, high) => [bottom(low), high > 0 ? high * 1.03 : 1] },
      },
      axes: [
        { ...axis, size: 30, space: x.incrs ? 55 : 70, incrs: x.incrs, values: ticks },
        { ...axis, size: 48, values: (_, all) => all.map(y) },
      ],
      series: [
        { label: x.label, value: value(x.value) },
        ...names.map((label, n) => ({
          label,
          value: value(y),
          stroke: color(`series-${n % COLORS}`),
          dash: DASHES[n % DASHES.length],
          width: 2,
          points: { filter: (self, series, all) => (all ? null : isolated(self.data[series])) },
        })),
      ],
    };
  }

  return { element: h("figure", null, h("figcaption", null, title, note), canvas, nothing), show };
}
