// SVG charts in the colours of theme.css: panels above one another, over one x axis of steps.
//
// Charts.draw(element, build) calls `build` now, and again when the element's width changes. It
// returns a chart:
//   edges    the x of each step's start, and of the last one's end
//   labels   a title for each step, shown on hover
//   range    the x at the left and the right; all the edges by default
//   ticks    [x, text] pairs, with a line through the panels if `grid` is true
//   panels   { top, bottom } as shares of the height; and a `suffix` for the values' ticks, or a
//            fixed `range` with its `ticks`
//   traces   { name, kind, colour, panel, y, width, dash, fill, describe }. `kind` is a key of
//            SHAPES, `y` has a number or null for each step, and `describe(value, step)` gives the
//            text on hover
//   onZoom(from, to), onReset()   called for a drag and a double click, if the chart zooms
// Every name and label goes into the page as text, never as markup.
"use strict";

const Charts = (() => {
  const MARGIN = { top: 10, right: 8, bottom: 24 };
  const LETTER_PX = 7; // the mean width of a tick's letters
  const LEAST_DRAG_PX = 8;
  const DASHES = { dot: "2 3", dash: "7 4", dashdot: "7 3 2 3" };
  const builders = new Map();

  function add(parent, tag, attributes = {}, text = "") {
    const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    node.textContent = text;
    return parent.appendChild(node);
  }

  // The runs of consecutive steps that have a value.
  function runs(values) {
    const found = [];
    values.forEach((value, step) => {
      if (value === null) return;
      if (!step || values[step - 1] === null) found.push([]);
      found.at(-1).push(step);
    });
    return found;
  }

  const through = (points) => `M${points.map(([x, y]) => `${x.toFixed(1)},${y.toFixed(1)}`).join("L")}`;
  const box = (left, right, top, bottom) =>
    `${through([[left, top], [right, top], [right, bottom], [left, bottom]])}Z`;

  // A line, and the area between it and `trace.low` or zero. `points` lays out one run of steps.
  const curve = (points) => (trace, scale) => {
    const lines = runs(trace.y).map((steps) => ({
      upper: steps.flatMap((step) => points(scale, step, trace.y[step])),
      lower: steps.flatMap((step) => points(scale, step, trace.low?.[step] ?? 0)).reverse(),
    }));
    return {
      line: lines.map(({ upper }) => through(upper)).join(""),
      area: trace.fill ? lines.map(({ upper, lower }) => `${through([...upper, ...lower])}Z`).join("") : "",
    };
  };

  const SHAPES = {
    // Each value holds through its step.
    steps: curve(({ edge, y }, step, value) => [[edge(step), y(value)], [edge(step + 1), y(value)]]),
    // Each value is that at its step's end.
    line: curve(({ edge, y }, step, value) => [[edge(step + 1), y(value)]]),
    // Side by side with the chart's other bars.
    bars(trace, { edge, y }, chart) {
      const group = chart.traces.filter(({ kind }) => kind === "bars");
      const share = trace.y.length < 3 ? 0.4 : 0.75;
      const side = (step, bar) =>
        edge(step) + (edge(step + 1) - edge(step)) * (0.5 + share * (bar / group.length - 0.5));
      const bar = group.indexOf(trace);
      const boxes = runs(trace.y).flat().map((i) => box(side(i, bar), side(i, bar + 1), y(trace.y[i]), y(0)));
      return { area: boxes.join("") };
    },
    // The panel's whole height, over each [from, to] in `trace.spans`.
    spans: (trace, { x, top, bottom }) => ({
      area: trace.spans.map(([from, to]) => box(x(from), x(to), top, bottom)).join(""),
    }),
  };

  // A range that holds zero and all the values, with ticks at 1, 2 or 5 times a power of ten.
  function valueAxis(traces, height, suffix = "") {
    const values = traces.flatMap(({ y = [], low = [] }) => [...y, ...low]);
    const low = Math.min(0, ...values);
    const span = Math.max(0, ...values) - low || 1;
    const least = span / Math.max(height / 45, 2.5);
    const power = 10 ** Math.floor(Math.log10(least));
    const apart = [1, 2, 5, 10].find((factor) => factor * power >= least) * power;
    const range = [low && low - span / 25, low + span * 1.04];
    const ticks = [];
    for (let count = Math.ceil(range[0] / apart); count * apart <= range[1]; count++) {
      const text = (count * apart + 0).toLocaleString("en", { maximumSignificantDigits: 6 });
      ticks.push([count * apart, text.replace(/^-0$/, "0").replace("-", "−") + suffix]);
    }
    return { range, ticks };
  }

  function drawTrace(parent, trace, scale, chart) {
    const { line, area } = SHAPES[trace.kind](trace, scale, chart);
    const group = add(parent, "g", { class: "trace", "data-name": trace.name });
    group.style.color = `var(--${trace.colour})`;
    if (area) add(group, "path", { class: trace.fill ? "shade" : "solid", d: area });
    if (line && trace.width) {
      const dashes = DASHES[trace.dash] ?? "none";
      add(group, "path", { class: "line", d: line, "stroke-width": trace.width, "stroke-dasharray": dashes });
    }
  }

  function render(element, chart) {
    const { clientWidth: width, clientHeight: height } = element;
    const tall = height - MARGIN.top - MARGIN.bottom;
    const panels = chart.panels.map((panel, place) => {
      const traces = chart.traces.filter((trace) => (trace.panel ?? 0) === place);
      const [top, bottom] = [panel.top, panel.bottom].map((share) => MARGIN.top + share * tall);
      return { ...valueAxis(traces, bottom - top, panel.suffix), ...panel, top, bottom, traces };
    });
    const letters = Math.max(...panels.flatMap(({ ticks }) => ticks.map(([, text]) => text.length)));
    const [left, right] = [10 + LETTER_PX * letters, width - MARGIN.right];
    const [from, to] = chart.range;
    const x = (value) => left + ((value - from) / (to - from)) * (right - left);

    element.replaceChildren();
    const svg = add(element, "svg", { viewBox: `0 0 ${width} ${height}` });
    for (const [value, text] of chart.ticks) {
      const half = (text.length * LETTER_PX) / 2;
      add(svg, "text", { x: Math.min(x(value), width - half), y: height - 6, "text-anchor": "middle" }, text);
    }
    for (const { top, bottom, range: [low, high], ticks, traces } of panels) {
      const y = (value) => bottom - ((value - low) / (high - low)) * (bottom - top);
      for (const [value] of chart.grid ? chart.ticks : []) {
        add(svg, "path", { class: "rule", d: `M${x(value)},${top}V${bottom}` });
      }
      for (const [value, text] of ticks) {
        add(svg, "path", { class: value ? "rule" : "rule zero", d: `M${left},${y(value)}H${right}` });
        add(svg, "text", { x: left - 6, y: y(value) + 4, "text-anchor": "end" }, text);
      }
      // An inner svg clips the steps that reach beyond the range.
      const [wide, edge] = [right - left, (step) => x(chart.edges[step])];
      const clip = add(svg, "svg", { x: left, width: wide, height, viewBox: `${left} 0 ${wide} ${height}` });
      for (const trace of traces) drawTrace(clip, trace, { x, y, edge, top, bottom }, chart);
    }
    followPointer(element, svg, chart, { left, right, tall });
  }

  function fillTooltip(tooltip, chart, step) {
    const append = (parent, tag, properties) =>
      parent.appendChild(Object.assign(document.createElement(tag), properties));
    tooltip.replaceChildren();
    append(tooltip, "strong", { textContent: chart.labels[step] });
    for (const { name, colour, y, describe } of chart.traces) {
      if (!describe || y[step] === null) continue;
      const row = append(tooltip, "div");
      append(row, "i", { className: "key" }).style.background = `var(--${colour})`;
      row.append(`${name}: ${describe(y[step], step)}`);
    }
  }

  // Shows the values of the step under a mouse or a finger, and turns a drag into a zoom.
  function followPointer(element, svg, chart, { left, right, tall }) {
    const cursor = add(svg, "rect", { class: "cursor", y: MARGIN.top, height: tall, width: 0 });
    const tooltip = Object.assign(document.createElement("div"), { className: "tooltip", hidden: true });
    element.append(tooltip);
    const [from, to] = chart.range;
    const valueAt = (px) => from + ((px - left) / (right - left)) * (to - from);
    const pixel = (event) => Math.min(Math.max(event.clientX - svg.getBoundingClientRect().left, left), right);
    let dragStart = null;

    function show(event) {
      const px = pixel(event);
      cursor.setAttribute("x", Math.min(px, dragStart ?? px));
      cursor.setAttribute("width", Math.max(Math.abs(px - (dragStart ?? px)), 1));
      const step = chart.edges.slice(0, -1).findLastIndex((edge) => edge <= valueAt(px));
      fillTooltip(tooltip, chart, Math.max(step, 0));
      tooltip.hidden = false;
      const [wide, room] = [tooltip.offsetWidth, element.clientWidth];
      tooltip.style.left = `${px + 12 + wide < room ? px + 12 : Math.max(px - 12 - wide, 0)}px`;
    }

    function hide() {
      [dragStart, tooltip.hidden] = [null, true];
      cursor.setAttribute("width", 0);
    }

    svg.onpointermove = show;
    svg.onpointercancel = hide;
    // A finger leaves as it lifts, and what it tapped should stay in view.
    svg.onpointerleave = (event) => void (event.pointerType === "touch" || hide());
    svg.onpointerdown = (event) => {
      if (chart.onZoom && event.button === 0) {
        dragStart = pixel(event);
        svg.setPointerCapture(event.pointerId);
      }
      show(event);
    };
    svg.onpointerup = (event) => {
      const ends = [dragStart ?? pixel(event), pixel(event)].sort((a, b) => a - b);
      dragStart = null;
      if (ends[1] - ends[0] >= LEAST_DRAG_PX) chart.onZoom(...ends.map(valueAt));
    };
    svg.ondblclick = () => chart.onReset?.();
  }

  function redraw(element) {
    if (!element.clientWidth) return;
    const chart = builders.get(element)();
    chart.range ??= [chart.edges[0], chart.edges.at(-1)];
    // What is drawn stays on the element, where a script can read it.
    Object.assign(element, { data: chart.traces, labels: chart.labels, range: chart.range });
    render(element, chart);
  }

  const resizes = new ResizeObserver((entries) => entries.forEach(({ target }) => redraw(target)));

  function draw(element, build) {
    if (!builders.has(element)) resizes.observe(element);
    builders.set(element, build);
    redraw(element);
  }

  return { draw };
})();
