// Fetches this page again and again, and swaps in the parts that have changed.
const EVERY_MS = 1000;
const PATIENCE_MS = 5000;
const lost = document.getElementById("lost");
const search = document.querySelector("input");
let heard = document.querySelector("main").dataset.time;

async function refresh() {
  try {
    const query = new URLSearchParams({ id: search.value });
    const reply = await fetch(`?${query}`, { signal: AbortSignal.timeout(PATIENCE_MS) });
    if (!reply.ok) throw new Error(reply.statusText);
    const fresh = new DOMParser().parseFromString(await reply.text(), "text/html");
    for (const part of document.querySelectorAll("[data-live]")) {
      const next = fresh.getElementById(part.id);
      if (!part.isEqualNode(next)) part.replaceChildren(...next.childNodes);
    }
    heard = fresh.querySelector("main").dataset.time;
    document.title = fresh.title;
    lost.hidden = true;
  } catch {
    lost.textContent = `Lost the LSE. What follows is from ${heard}. Still trying.`;
    lost.hidden = false;
    document.title = "Lost the LSE · flexpact monitor";
  }
  setTimeout(refresh, EVERY_MS);
}

setTimeout(refresh, EVERY_MS);
