// Sorting and searching. A missing value sorts last in both directions.

const alphabet = new Intl.Collator(undefined, { numeric: true });

function sortBy(table, heading) {
  const isText = heading.classList.contains("text");
  const before = heading.getAttribute("aria-sort");
  const ascending = before ? before === "descending" : isText;
  for (const other of table.tHead.rows[0].cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", ascending ? "ascending" : "descending");
  const keyed = [...table.tBodies[0].rows].map((row) => {
    const cell = row.cells[heading.cellIndex];
    const key = isText ? cell.textContent : Number(cell.dataset.value.replace("inf", "Infinity"));
    return { row, key };
  });
  const compare = isText ? alphabet.compare : (a, b) => (a > b) - (a < b);
  keyed.sort(
    (a, b) =>
      Number.isNaN(a.key) - Number.isNaN(b.key) || (ascending ? 1 : -1) * compare(a.key, b.key),
  );
  for (const { row } of keyed) table.tBodies[0].append(row);
}

function search(table, atlas, query) {
  const fold = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
  const rows = [...table.tBodies[0].rows];
  for (const row of rows) {
    const { name, label, status } = atlas.nodes[row.dataset.row];
    row.hidden = !fold(`${name}\n${label}\n${status}`).includes(fold(query.trim()));
  }
  const count = rows.filter((row) => !row.hidden).length;
  document.getElementById("matches").textContent = query ? `${count} of ${rows.length}` : "";
}
