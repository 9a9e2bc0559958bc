// The panel that describes one node. Names reach the page as text, never as markup.

function add(parent, tag, attributes = {}, text = "") {
  const child = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) child.setAttribute(name, value);
  child.textContent = text;
  return parent.appendChild(child);
}

function showDetails(atlas, row) {
  const panel = document.getElementById("details");
  const node = atlas.nodes[row];
  panel.querySelector("h3").textContent = node.name;
  panel.querySelector("p").textContent = `Label: ${node.label}. Status: ${node.status}.`;
  const list = panel.querySelector("dl");
  list.replaceChildren();
  for (const column of atlas.columns) {
    add(list, "dt", { title: column.meaning }, column.label);
    const value = add(list, "dd", {}, column.text[row]);
    if (column.interval[row]) add(value, "small", {}, ` (${column.interval[row]})`);
  }
  panel.querySelector("figure").hidden = !node.hours;
  if (node.hours) drawDay(panel.querySelector("svg"), ...node.hours);
}

function drawDay(svg, observed, expected) {
  const top = Math.max(...observed, ...expected);
  const x = (hour) => 26 + 11 * hour;
  const y = (rate) => 78 - (72 * rate) / top;
  svg.replaceChildren();
  observed.forEach((rate, hour) => {
    add(svg, "rect", { x: x(hour), y: y(rate), width: 10, height: y(0) - y(rate) });
  });
  add(svg, "polyline", { points: expected.map((rate, hour) => [x(hour) + 5, y(rate)]).join(" ") });
  for (const hour of [0, 6, 12, 18]) {
    const label = `${String(hour).padStart(2, "0")}:00`;
    add(svg, "text", { x: x(hour), y: 90, "text-anchor": "middle" }, label);
  }
  for (const rate of [0, top]) {
    add(svg, "text", { x: 23, y: y(rate) + 2, "text-anchor": "end" }, Number(rate.toPrecision(2)));
  }
}
