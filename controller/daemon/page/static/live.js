// Keeps the page current: fetches it again, and swaps in the parts that have changed.
"use strict";

(() => {
  const EVERY_MS = 2000;
  const PATIENCE_MS = 8000;
  const silence = document.getElementById("silence");

  async function refresh() {
    const answer = await fetch(location.pathname, { signal: AbortSignal.timeout(PATIENCE_MS) });
    if (!answer.ok) throw new Error(answer.statusText);
    const fresh = new DOMParser().parseFromString(await answer.text(), "text/html");
    for (const part of document.querySelectorAll("[data-live]")) {
      const next = fresh.getElementById(part.id);
      if (!next.isEqualNode(part)) part.replaceWith(next);
    }
    document.dispatchEvent(new Event("refreshed"));
  }

  async function keepCurrent() {
    if (!document.hidden) silence.hidden = await refresh().then(() => true, () => false);
    setTimeout(keepCurrent, EVERY_MS);
  }

  setTimeout(keepCurrent, EVERY_MS);
})();
