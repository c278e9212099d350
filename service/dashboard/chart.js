// Line charts, drawn by uPlot. The legend shows the values under the pointer, or the last ones.

import { h } from "./dom.js";
import { compact, count } from "./format.js";

const HEIGHT = 190;
const WHOLE_STEPS = [0, 1, 2, 3, 4, 5, 6].flatMap((power) => [1, 2, 5].map((n) => n * 10 ** power));
const DASHES = [[], [6, 4], [2, 3]];

export const COLORS = 6;

const color = (name) => () => getComputedStyle(document.body).getPropertyValue(`--${name}`);

/** Create a chart, which `signal` destroys. With `fromZero` off, the y axis fits the values. */
export function chart({ x, y = compact, empty, fromZero = true, signal }) {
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

  function show(heading, caption, xs, lines) {
    [title.textContent, note.textContent] = [heading, caption];
    const [names, data] = [lines.map(([name]) => name), [xs, ...lines.map(([, ys]) => ys)]];
    nothing.hidden = data.slice(1).some((ys) => ys.some((value) => value !== null));
    if (!nothing.hidden || JSON.stringify(names) !== labels) clear();
    if (!nothing.hidden) return;
    labels = JSON.stringify(names);
    plot ??= new uPlot(options(names), data, canvas);
    plot.setData(data);
    const facts = lines.map(([name, ys]) => `${name} ends at ${y(ys.at(-1))}`);
    plot.ctx.canvas.role = "img";
    plot.ctx.canvas.ariaLabel = `${heading}: ${facts.join(", ")}.`;
  }

  function clear() {
    plot?.destroy();
    plot = undefined;
  }

  function options(names) {
    const line = { stroke: color("line"), width: 1 };
    const axis = { stroke: color("muted"), grid: line, ticks: line };
    const value = (format) => (self, at, series, index) =>
      format(index === null ? self.data[series].at(-1) : at);
    return {
      width: canvas.clientWidth,
      height: HEIGHT,
      cursor: { drag: { x: false }, y: false },
      scales: {
        x: {
          time: false,
          range: (_, low, high) => (low < high ? [low, high] : [low - 1, high + 1]),
        },
        y: { range: (_, low, high) => [fromZero ? 0 : Math.max(low - 0.02, 0), high * 1.03 || 1] },
      },
      axes: [
        { ...axis, size: 30, incrs: WHOLE_STEPS, values: (_, ticks) => ticks.map(compact) },
        { ...axis, size: 48, values: (_, ticks) => ticks.map(y) },
      ],
      series: [
        { label: x, value: value(count) },
        ...names.map((label, n) => ({
          label,
          value: value(y),
          stroke: color(`series-${n % COLORS}`),
          dash: DASHES[n % DASHES.length],
          width: 2,
        })),
      ],
    };
  }

  return { element: h("figure", null, h("figcaption", null, title, note), canvas, nothing), show };
}
