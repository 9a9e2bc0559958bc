// The map. A pointer picks the nearest node, so that a finger need not hit a small dot.

class NodeMap {
  constructor(atlas, choose) {
    this.atlas = atlas;
    this.svg = document.getElementById("map");
    this.tip = document.getElementById("tip");
    this.rows = [...atlas.nodes.keys()].filter((row) => atlas.nodes[row].at);
    const ranges = [0, 1].map((axis) => {
      const values = this.rows.map((row) => atlas.nodes[row].at[axis]).sort((a, b) => a - b);
      return [values[0] ?? 0, values.at(-1) ?? 0];
    });
    this.extent = ranges.map(([low, high]) => high - low);
    this.home = ranges.map(([low, high]) => (low + high) / 2);
    this.centre = this.home;
    this.zoom = 1;
    this.chosen = atlas.busiest;
    this.links = add(this.svg, "path", { class: "links" });
    this.dots = this.rows.map((row) => add(this.svg, "circle", { "data-row": row }));
    this.ring = add(this.svg, "circle", { class: "ring" });
    this.bar = add(this.svg, "path", { class: "bar" });
    this.barLabel = add(this.svg, "text");
    this.listen(choose);
    new ResizeObserver(() => this.draw()).observe(this.svg.parentNode);
  }

  listen(choose) {
    let drag = null;
    this.svg.addEventListener("pointerdown", (event) => {
      drag = { x: event.clientX, y: event.clientY, centre: this.centre, moved: false };
    });
    this.svg.addEventListener("pointermove", (event) => {
      if (!drag || !event.buttons || this.zoom === 1) return this.showTip(this.nearest(event));
      const [dx, dy] = [event.clientX - drag.x, event.clientY - drag.y];
      drag.moved ||= Math.hypot(dx, dy) > 6;
      if (!drag.moved) return;
      this.centre = [drag.centre[0] - dx / this.scale, drag.centre[1] + dy / this.scale];
      this.draw();
    });
    this.svg.addEventListener("pointerleave", () => this.showTip(null));
    this.svg.addEventListener("click", (event) => {
      const row = drag?.moved ? null : this.nearest(event);
      if (row !== null) choose(row);
      this.showTip(row);
    });
    document.getElementById("zoom-in").addEventListener("click", () => this.magnify(2));
    document.getElementById("zoom-out").addEventListener("click", () => this.magnify(0.5));
  }

  magnify(factor) {
    if (this.zoom === 1) this.centre = this.atlas.nodes[this.chosen].at ?? this.home;
    this.zoom *= factor;
    if (this.zoom === 1) this.centre = this.home;
    this.draw();
  }

  colour(column) {
    this.column = column;
    this.dots.forEach((dot, k) => dot.setAttribute("fill", column.colour[this.rows[k]] ?? "none"));
    document.getElementById("meaning").textContent = column.meaning;
    document.getElementById("ramp").style.background = `linear-gradient(to right, ${column.ramp})`;
    const ticks = document.getElementById("ticks");
    ticks.replaceChildren();
    for (const tick of column.ticks) add(ticks, "span", {}, tick);
    this.showTip(null);
  }

  mark(row, centre) {
    this.chosen = row;
    if (centre && this.zoom > 1) this.centre = this.atlas.nodes[row].at ?? this.centre;
    this.draw();
  }

  pixel(row) {
    const [x, y] = this.atlas.nodes[row].at;
    return [
      this.box.width / 2 + (x - this.centre[0]) * this.scale,
      this.box.height / 2 - (y - this.centre[1]) * this.scale,
    ];
  }

  nearest(event) {
    const { left, top } = this.svg.getBoundingClientRect();
    let [best, least] = [null, 28];
    for (const row of this.rows) {
      const [x, y] = this.pixel(row);
      const distance = Math.hypot(left + x - event.clientX, top + y - event.clientY);
      if (distance < least) [best, least] = [row, distance];
    }
    return best;
  }

  showTip(row) {
    this.tip.hidden = row === null;
    if (row === null) return;
    const { label, text } = this.column;
    this.tip.textContent = `${this.atlas.nodes[row].name}\n${label}: ${text[row]}`;
    const [x, y] = this.pixel(row);
    const { offsetWidth: width, offsetHeight: height } = this.tip;
    this.tip.style.left = `${Math.max(0, Math.min(x - width / 2, this.box.width - width))}px`;
    this.tip.style.top = `${y > height + 16 ? y - height - 14 : y + 14}px`;
  }

  draw() {
    const { width, height } = (this.box = this.svg.getBoundingClientRect());
    if (!width) return;
    const fit = Math.min((width - 44) / this.extent[0], (height - 60) / this.extent[1]);
    this.scale = this.zoom * (Number.isFinite(fit) ? fit : 100);
    const spacing = Math.sqrt((width * height * this.zoom) / this.rows.length);
    const radius = Math.max(2.4, Math.min(10, spacing / 8));
    const place = (circle, row, r) => {
      const [cx, cy] = this.pixel(row);
      for (const [name, value] of Object.entries({ cx, cy, r })) circle.setAttribute(name, value);
    };
    this.dots.forEach((dot, k) => place(dot, this.rows[k], radius));
    const { at, near } = this.atlas.nodes[this.chosen];
    if (at) place(this.ring, this.chosen, radius + 3);
    else this.ring.setAttribute("r", 0);
    const drawn = near.filter((row) => at && this.atlas.nodes[row].at);
    const lines = drawn.map((row) => `M${this.pixel(this.chosen)}L${this.pixel(row)}`);
    this.links.setAttribute("d", lines.join(""));
    if (this.atlas.km) this.drawScale(width, height);
    this.svg.classList.toggle("zoomed", this.zoom > 1);
    document.getElementById("zoom-out").disabled = this.zoom === 1;
    document.getElementById("zoom-in").disabled = this.zoom >= 1024;
    this.showTip(null);
  }

  drawScale(width, height) {
    const most = width / 4 / this.scale;
    const decade = 10 ** Math.floor(Math.log10(most));
    const km = decade * ([5, 2].find((step) => step * decade <= most) ?? 1);
    this.bar.setAttribute("d", `M10,${height - 14}v5h${km * this.scale}v-5`);
    this.barLabel.setAttribute("x", 16 + km * this.scale);
    this.barLabel.setAttribute("y", height - 7);
    this.barLabel.textContent = km < 1 ? `${Number((1000 * km).toPrecision(1))} m` : `${km} km`;
  }
}
