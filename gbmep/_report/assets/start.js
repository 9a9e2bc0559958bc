// Join the map, the table and the details to one another.

const atlas = JSON.parse(document.getElementById("atlas").textContent);
const nodeTable = document.getElementById("node-table");
const explorer = document.getElementById("explorer");
explorer.hidden = false;
const map = new NodeMap(atlas, choose);

function choose(row, centre = false) {
  showDetails(atlas, row);
  map.mark(row, centre);
  nodeTable.querySelector(".chosen")?.classList.remove("chosen");
  nodeTable.querySelector(`[data-row="${row}"]`).classList.add("chosen");
}

const measure = document.getElementById("measure");
for (const column of atlas.columns) add(measure, "option", {}, column.label);
measure.addEventListener("change", () => map.colour(atlas.columns[measure.selectedIndex]));

for (const table of document.querySelectorAll(".sortable")) {
  for (const heading of table.tHead.rows[0].cells) {
    heading.addEventListener("click", () => sortBy(table, heading));
  }
}
nodeTable.tBodies[0].addEventListener("click", (event) => {
  if (!event.target.closest("button")) return;
  choose(Number(event.target.closest("tr").dataset.row), true);
  document.getElementById("details").scrollIntoView({ block: "nearest" });
});
document.getElementById("search").addEventListener("input", (event) => {
  search(nodeTable, atlas, event.target.value);
});

map.colour(atlas.columns[0]);
sortBy(nodeTable, nodeTable.tHead.rows[0].cells[1]);
choose(atlas.busiest);
