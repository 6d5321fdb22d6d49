// Keeps a page up to date: fetches its own address again, and swaps in each part that has changed.

const PAUSE_MS = 2000;

/** Whether someone is selecting text in this part, to copy it. */
function isInUse(part) {
  const selection = getSelection();
  return !selection.isCollapsed && part.contains(selection.anchorNode);
}

/** Without losing the keyboard's place, or how far a table is scrolled. */
function swap(part, fresh) {
  const focused = part.contains(document.activeElement) && document.activeElement.id;
  const scrolled = [...part.querySelectorAll(".scroll")].map((box) => [box.id, box.scrollLeft, box.scrollTop]);
  part.replaceChildren(...fresh.childNodes);
  for (const [id, left, top] of scrolled) document.getElementById(id)?.scrollTo(left, top);
  if (focused) document.getElementById(focused)?.focus({ preventScroll: true });
  part.dispatchEvent(new Event("updated"));
}

function showAddress(page) {
  for (const slot of page.querySelectorAll("[data-address]")) {
    slot.textContent = location.origin + document.body.dataset.root;
  }
}

export async function refresh() {
  const trouble = document.getElementById("trouble");
  try {
    const response = await fetch(location.href, { signal: AbortSignal.timeout(60_000) });
    if ([401, 404].includes(response.status)) return location.reload();
    if (!response.ok) throw new Error(response.statusText);
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    showAddress(page);
    for (const part of document.querySelectorAll("[data-live]")) {
      const fresh = page.getElementById(part.id);
      if (fresh && fresh.innerHTML !== part.innerHTML && !isInUse(part)) swap(part, fresh);
    }
    trouble.textContent = "";
  } catch {
    trouble.textContent = "The server does not answer. Trying again…";
  }
}

async function keepRefreshing() {
  const began = performance.now();
  if (!document.hidden) await refresh();
  // A page that is slow to make is asked for less often, so that it never crowds workers out.
  setTimeout(keepRefreshing, Math.min(Math.max(PAUSE_MS, 10 * (performance.now() - began)), 30_000));
}

showAddress(document);
setTimeout(keepRefreshing, PAUSE_MS);
