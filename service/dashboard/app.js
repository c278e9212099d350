// Picks the view from the URL, refreshes it regularly, and shows any error.
//
// Each view function takes the URL's query and the page, and returns `{title, element, load}`.
// `load` fetches data from the service, and resolves to a function that displays the data.
// A view whose data is costly to fetch also returns a longer `refreshMs`.

import { key } from "./api.js";
import { keyView } from "./views/key.js";
import { marketView } from "./views/market.js";
import { marketsView } from "./views/markets.js";
import { reasonsView } from "./views/reasons.js";
import { workerView } from "./views/worker.js";

const VIEWS = new Map([
  ["market", marketView],
  ["template", reasonsView],
  ["worker", workerView],
]);
const REFRESH_MS = 2000;

const [holder, loading, problem, live] = ["view", "loading", "problem", "live"].map((id) =>
  document.getElementById(id),
);
let view, life, timer, shownAt, scrolling;
let latest = 0;

function open({ refusedKey = false } = {}) {
  const [name, query] = location.hash.replace(/^#\/?/, "").split(/\?(.*)/);
  const lacksKey = document.documentElement.dataset.key === "needed" && !key.get();
  const make = refusedKey || lacksKey ? keyView : (VIEWS.get(name) ?? marketsView);
  life?.abort();
  life = new AbortController();
  view = make(new URLSearchParams(query), { refresh, open, refusedKey, signal: life.signal });

  document.title = `${view.title} · tec-recommender`;
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.hash === (name === "worker" ? "#/worker" : "#/") ? "page" : null;
  }
  holder.replaceChildren(view.element);
  holder.className = "waiting";
  [loading.hidden, problem.hidden] = [false, true];
  (holder.querySelector("[autofocus]") ?? holder.parentElement).focus({ preventScroll: true });
  refresh();
}

async function refresh() {
  clearTimeout(timer);
  const turn = ++latest;
  let show, failure;
  try {
    show = await view.load();
  } catch (error) {
    failure = error;
  }
  if (turn !== latest) return; // A newer request has overtaken this one.
  if (failure?.status === 401) return open({ refusedKey: true });

  [loading.hidden, problem.hidden] = [true, !failure];
  if (failure) {
    const hasData = holder.className !== "waiting";
    if (hasData) holder.className = "outdated";
    const since = ` What is below is from ${shownAt?.toLocaleTimeString()}, and may be out of date.`;
    const message = failure.message + (hasData ? since : "");
    if (problem.textContent !== message) problem.textContent = message;
  } else {
    const isFirst = holder.className === "waiting";
    [holder.className, shownAt] = ["", new Date()];
    show();
    if (isFirst) scrollTo(0, history.state?.top ?? 0);
  }
  timer = setTimeout(refreshIfWatched, view.refreshMs ?? REFRESH_MS);
}

function refreshIfWatched() {
  if (live.checked && !document.hidden) refresh();
}

// The browser would restore the scroll position before the view has its data, and so its height.
function rememberScroll() {
  if (holder.className !== "waiting") history.replaceState({ top: scrollY }, "");
}

history.scrollRestoration = "manual";
addEventListener("click", rememberScroll);
addEventListener("scroll", () => {
  clearTimeout(scrolling);
  scrolling = setTimeout(rememberScroll, 200);
});
addEventListener("hashchange", () => open());
document.addEventListener("visibilitychange", refreshIfWatched);
live.addEventListener("change", refreshIfWatched);
open();
