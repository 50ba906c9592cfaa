// Fetches this page again and again, and swaps in the parts that have changed.
const EVERY_MS = 1000;
const PATIENCE_MS = 5000;
const lost = document.getElementById("lost");
const search = document.querySelector("input");
let heard = new Date();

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
    heard = new Date();
    lost.hidden = true;
  } catch {
    lost.textContent = `Lost the LSE. What follows is from ${heard.toLocaleString()}. Still trying.`;
    lost.hidden = false;
  }
  setTimeout(refresh, EVERY_MS);
}

setTimeout(refresh, EVERY_MS);
