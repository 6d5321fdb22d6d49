// Keeps a page up to date, by fetching its own address again. The event `refreshed` follows each time.
"use strict";

const PAUSE_MS = 2000;
const LONGEST_PAUSE_MS = 30_000;
const TIMEOUT_MS = 60_000;
const LOST_PAGE = {
  401: "You have been signed out. Sign in from another tab, and what you have typed here is kept.",
  404: "The server no longer has this page.",
};

let latestRefresh = 0;

function showAddress(page) {
  for (const slot of page.querySelectorAll("[data-address]")) {
    slot.textContent = location.origin + document.body.dataset.root;
  }
}

async function refresh() {
  const own = ++latestRefresh;
  const trouble = document.getElementById("trouble");
  const response = await fetch(location.href, { signal: AbortSignal.timeout(TIMEOUT_MS) }).catch(() => null);
  const html = response?.ok && (await response.text().catch(() => null));
  if (own !== latestRefresh) return; // This reply may be older than a change that has been made since.

  const page = html && new DOMParser().parseFromString(html, "text/html");
  if (!page?.querySelector?.("body[data-root] > main")) {
    const lost = LOST_PAGE[response?.status];
    if (lost && ![...document.querySelectorAll("input, select")].some(isEdited)) return location.reload();
    trouble.textContent = lost ?? "The server does not answer. Trying again…";
    return;
  }
  trouble.textContent = "";
  showAddress(page);
  morphPage(document.querySelector("main"), page.querySelector("main"));
  document.dispatchEvent(new Event("refreshed"));
}

async function keepRefreshing() {
  const began = performance.now();
  try {
    if (!document.hidden) await refresh();
  } finally {
    // A page that is slow to make is asked for less often, so that it never crowds workers out.
    setTimeout(keepRefreshing, Math.min(Math.max(PAUSE_MS, 10 * (performance.now() - began)), LONGEST_PAUSE_MS));
  }
}

document.addEventListener("DOMContentLoaded", () => {
  showAddress(document);
  if (document.querySelector("main[data-live]")) setTimeout(keepRefreshing, PAUSE_MS);
});
