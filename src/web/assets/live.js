// Keeps the page up to date by fetching it again: when the service reports a change, and every so
// often besides, since temperatures and the passing of time raise no event.

import { latestOnly, send } from "./api.js";
import { patch } from "./patch.js";

// The least pause after a refresh, and the wait when nothing changes. The till's are short, since a
// customer is waiting.
const REFRESH_MS = document.querySelector("#till") ? { minPause: 150, idle: 4000 } : { minPause: 2000, idle: 20000 };
const FETCH_TIMEOUT_MS = 30000;

let timer;
let events;
let isBusy = false;
let hasPendingChange = false;

/** Resolves once the page shows the present state of things, or says that it cannot. */
export const refresh = latestOnly(async (isSuperseded) => {
  clearTimeout(timer);
  isBusy = true;
  hasPendingChange = false;
  const started = performance.now();
  const timeout = new Promise((resolve) => setTimeout(resolve, FETCH_TIMEOUT_MS));
  const fetching = send("GET", location.href).then((response) => response.text());
  const html = await Promise.race([fetching.catch(() => undefined), timeout]);
  if (isSuperseded()) return;

  document.querySelector("#offline").hidden = html !== undefined;
  if (html !== undefined) {
    const page = new DOMParser().parseFromString(html, "text/html");
    for (const id of ["main", "sections"]) patch(document.getElementById(id), page.getElementById(id));
    document.dispatchEvent(new Event("refreshed"));
  }
  // A page that is slow to make is asked for less often.
  const pause = Math.max(REFRESH_MS.minPause, performance.now() - started);
  timer = setTimeout(() => {
    isBusy = false;
    if (hasPendingChange || html === undefined) refreshIfVisible();
    else timer = setTimeout(refreshIfVisible, REFRESH_MS.idle);
  }, html === undefined ? REFRESH_MS.idle : pause);
});

function refreshIfVisible() {
  if (document.hidden) return;
  if (events.readyState === EventSource.CLOSED) listen();
  if (isBusy) hasPendingChange = true;
  else refresh();
}

// The stream opens with an event, so whatever was missed meanwhile is fetched.
function listen() {
  events = new EventSource("/api/v1/events");
  events.onmessage = refreshIfVisible;
}

/** Shows this page with other parameters, without reloading it. */
export function visit(query, { replace = false } = {}) {
  const given = [...new URLSearchParams(query)].filter(([, value]) => value);
  const address = location.pathname + (given.length ? `?${new URLSearchParams(given)}` : "");
  history[replace ? "replaceState" : "pushState"](null, "", address);
  return refresh();
}

// Browsers allow six connections to a host, so tabs that are out of sight give theirs up.
document.addEventListener("visibilitychange", () => (document.hidden ? events.close() : listen()));
addEventListener("popstate", () => refresh());

document.addEventListener("click", (event) => {
  const link = event.target.closest("a[data-stay]");
  if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  visit(link.search);
});

let filterTimer;
for (const type of ["input", "submit"]) {
  document.addEventListener(type, (event) => {
    const form = event.target.closest("form[data-filter]");
    if (!form) return;
    event.preventDefault();
    clearTimeout(filterTimer);
    filterTimer = setTimeout(() => visit(new FormData(form), { replace: true }), 200);
  });
}

listen();
if (document.hidden) events.close();
timer = setTimeout(refreshIfVisible, REFRESH_MS.idle);
document.querySelector("#sections [aria-current]")?.scrollIntoView({ block: "nearest", inline: "center" });
