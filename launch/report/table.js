// Searches and sorts the contracts. Each row is its id and its numbers, all as text to be shown.
(() => {
  const root = document.getElementById("contracts");
  const rows = JSON.parse(root.querySelector("script").textContent);
  const [search, status, body, more] = ["input", "[role=status]", "tbody", ".more"].map((s) => root.querySelector(s));
  const heads = [...root.querySelectorAll("th")];
  const byName = new Intl.Collator("en", { numeric: true }).compare;
  const value = (cell) => Number(cell.replaceAll(",", ""));
  const step = body.rows.length;
  let shown = step;

  function draw() {
    const wanted = search.value.trim().toLowerCase();
    const found = rows.filter((row) => row[0].toLowerCase().includes(wanted));
    body.replaceChildren();
    for (const row of found.slice(0, shown)) {
      const line = body.insertRow();
      for (const cell of row) line.insertCell().textContent = cell;
      Object.assign(line.cells[0], { className: "text", title: row[0] });
    }
    status.textContent = `${body.rows.length.toLocaleString("en")} of ${found.length.toLocaleString("en")} shown`;
    more.hidden = found.length <= shown;
  }

  heads.forEach((head, column) => {
    const button = Object.assign(document.createElement("button"), { type: "button", textContent: head.textContent });
    head.replaceChildren(button);
    head.addEventListener("click", () => {
      const sign = head.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      heads.forEach((other) => other.removeAttribute("aria-sort"));
      head.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      rows.sort((a, b) => sign * (column ? value(a[column]) - value(b[column]) : byName(a[0], b[0])));
      draw();
    });
  });
  search.addEventListener("input", () => { shown = step; draw(); });
  more.addEventListener("click", () => { shown *= 4; draw(); });
  draw();
})();
