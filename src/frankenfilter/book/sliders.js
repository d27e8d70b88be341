// Builds each figure that sliders.py has put on the page. It looks results up and draws them, and computes none.
(() => {
  "use strict";
  const MARGIN = { left: 58, right: 10, top: 26, bottom: 42 }; // in pixels; each panel has the top one
  const PANEL_HEIGHT = 84;
  const TOPS = [1, 2, 4, 6, 8, 10]; // times a power of ten: where a y axis with no ticks of its own may end

  function add(parent, tag, attributes = {}, text = "") {
    const drawn = tag === "svg" || parent instanceof SVGElement;
    const node = drawn ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    node.textContent = text;
    return parent.appendChild(node);
  }

  function fittedTicks(panels) {
    const tallest = Math.max(...panels.flatMap(panel => panel.bars)) || 1;
    const power = 10 ** Math.floor(Math.log10(tallest));
    const top = power * (TOPS.find(multiple => multiple * power >= tallest) ?? 10);
    return [0, top / 2, top].map(value => [value, String(Number(value.toPrecision(2)))]);
  }

  // It is drawn at the width that it is shown, so that the text is as large on a phone as on a desk.
  function draw(svg, figure, panels, width) {
    const { positions, x, y, truth, names, colours } = figure;
    const bottom = panels.length * (MARGIN.top + PANEL_HEIGHT), right = width - MARGIN.right;
    const spacing = (right - MARGIN.left) / positions.length;
    const across = value => MARGIN.left + spacing * (0.5 + (value - positions[0]) / (positions[1] - positions[0]));
    const ticks = y.ticks.length ? y.ticks : fittedTicks(panels), scale = y.log ? Math.log : value => value;
    const low = scale(ticks[0][0]), high = scale(ticks.at(-1)[0]);
    const height = value => PANEL_HEIGHT * Math.min(Math.max((scale(value) - low) / (high - low), 0), 1);

    svg.replaceChildren();
    svg.setAttribute("viewBox", `0 0 ${width} ${bottom + MARGIN.bottom}`);
    panels.forEach(({ bars, mean }, i) => {
      const base = (i + 1) * (MARGIN.top + PANEL_HEIGHT), top = base - PANEL_HEIGHT;
      const group = add(svg, "g", { "data-panel": names[i] });
      add(group, "text", { x: right, y: top - 7, "text-anchor": "end", "font-weight": 600 }, names[i]);
      for (const [value, text] of ticks) {
        const level = base - height(value);
        add(group, "line", { x1: MARGIN.left, x2: right, y1: level, y2: level, stroke: "#ddd" });
        add(group, "text", { x: MARGIN.left - 5, y: level + 4, "text-anchor": "end" }, text);
      }
      bars.forEach((bar, j) => {
        const place = { x: across(positions[j]) - 0.425 * spacing, y: base - height(bar) };
        add(group, "rect", { ...place, width: 0.85 * spacing, height: height(bar), fill: colours[i] });
      });
      add(group, "line", { x1: MARGIN.left, x2: right, y1: base, y2: base, stroke: "#222" });
      if (truth !== null) {
        const ends = { x1: across(truth), x2: across(truth), y1: top, y2: base };
        add(group, "line", { ...ends, stroke: "#222", "stroke-dasharray": "4 3" });
      }
      if (mean !== null) add(group, "path", { d: `M${across(mean)} ${top}l-5 -9h10z`, fill: "#000" });
    });
    const centred = { "text-anchor": "middle" };
    for (const [value, text] of x.ticks) add(svg, "text", { ...centred, x: across(value), y: bottom + 16 }, text);
    add(svg, "text", { ...centred, x: (MARGIN.left + right) / 2, y: bottom + 35 }, x.label);
    add(svg, "text", { ...centred, transform: `translate(12 ${(MARGIN.top + bottom) / 2}) rotate(-90)` }, y.label);
  }

  function addSlider(parent, { name, label, values, start }) {
    const wrapper = add(parent, "label"), line = add(wrapper, "span", {}, `${label} `), shown = add(line, "b");
    const range = { type: "range", min: 0, max: values.length - 1, step: 1, value: start };
    // Without autocomplete, a reload cannot move a slider and leave the picture behind.
    const input = add(wrapper, "input", { ...range, name, "aria-label": label, autocomplete: "off" });
    const showValue = () => input.setAttribute("aria-valuetext", (shown.textContent = values[input.value]));
    input.addEventListener("input", showValue);
    showValue();
    return input;
  }

  // Gives the cells, by number and then by panel.
  function addTable(parent, { names, numbers }) {
    const table = add(parent, "table", { "aria-live": "polite" }), heading = add(add(table, "thead"), "tr");
    add(heading, "td");
    for (const name of names) add(heading, "th", { scope: "col" }, name);
    const body = add(table, "tbody");
    return numbers.map(number => {
      const row = add(body, "tr");
      add(row, "th", { scope: "row" }, number);
      return names.map(name => add(row, "td", { "data-panel": name, "data-number": number }));
    });
  }

  function build(host) {
    const figure = JSON.parse(host.querySelector("script[type='application/json']").textContent);
    // The last attribute keeps JupyterLab from taking the arrow keys.
    const card = add(host, "div", { class: "sliders-card", role: "group", "data-lm-suppress-shortcuts": true });
    card.setAttribute("aria-label", "A figure with sliders");
    add(card, "p", {}, figure.caption);
    const controls = add(card, "div", { class: "sliders-controls" });
    const inputs = figure.sliders.map(slider => addSlider(controls, slider));
    const description = `Bar charts of ${figure.y.label} against ${figure.x.label}. A table of their numbers follows.`;
    const svg = add(card, "svg", { role: "img", "aria-label": description });
    const cells = addTable(card, figure);

    function update() {
      const place = inputs.reduce((sum, input, i) => sum * figure.sliders[i].values.length + input.valueAsNumber, 0);
      const panels = figure.settings[place].map(index => {
        const [bars, texts, mean] = figure.panels[index];
        return { bars, texts, mean };
      });
      draw(svg, figure, panels, Math.max(controls.clientWidth, 240));
      cells.forEach((row, i) => row.forEach((cell, j) => (cell.textContent = panels[j].texts[i])));
    }

    host.classList.add("sliders-live");
    controls.addEventListener("input", update);
    new ResizeObserver(() => requestAnimationFrame(update)).observe(controls);
    update();
  }

  document.querySelectorAll("div.sliders:not(.sliders-live)").forEach(build);
})();
