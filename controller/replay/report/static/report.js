// The report's charts: bills and peaks by month, and the zoomable power flows.
"use strict";

(() => {
  const { periods, policies, peak_rows, flows } = JSON.parse(
    document.getElementById("data").textContent,
  );
  const DAY_S = 86400;
  const DASHES = ["solid", "dot", "dash", "dashdot"];
  const MOST_POINTS = 800;
  const TICK_PX = 85;

  const fixed = (value) =>
    value.toLocaleString("en", { minimumFractionDigits: 2, maximumFractionDigits: 2 });

  function byMonth(id, field) {
    const element = document.getElementById(id);
    Charts.draw(element, () => {
      const every = Math.ceil((periods.length * TICK_PX) / element.clientWidth);
      return {
        edges: [...periods.keys(), periods.length],
        labels: periods,
        ticks: periods.map((text, month) => [month + 0.5, text]).filter((_, month) => month % every === 0),
        panels: [{ top: 0, bottom: 1 }],
        traces: policies.map(({ label, colour, [field]: y }) => (
          { name: label, kind: "bars", colour, y, describe: fixed }
        )),
      };
    });
  }

  byMonth("bills", "totals");
  byMonth("peaks", "peaks_kw");

  const clock = siteClock(flows.offsets_s);
  const chart = document.getElementById("flows");
  const count = flows.series.load.length;
  const end_s = flows.start_s + count * flows.step_s;
  let view;

  function mean(values) {
    const known = values.filter((value) => value !== null);
    return known.length ? known.reduce((sum, value) => sum + value) / known.length : null;
  }

  // Only what is in view is drawn, in means over as many steps as keep the chart quick.
  function visible() {
    const first = Math.max(Math.floor((view[0] - flows.start_s) / flows.step_s), 0);
    const last = Math.min(Math.ceil((view[1] - flows.start_s) / flows.step_s), count);
    const needed_s = ((last - first) * flows.step_s) / Math.min(MOST_POINTS, chart.clientWidth);
    const round_s = [flows.step_s, 900, 3600, 3 * 3600, DAY_S, 7 * DAY_S].find(
      (length_s) => length_s >= needed_s && length_s % flows.step_s === 0,
    );
    const stride = (round_s ?? 30 * DAY_S) / flows.step_s;
    const starts = [];
    for (let row = first - (first % stride); row < last; row += stride) starts.push(row);
    const edges = [...starts, starts.at(-1) + stride].map((row) => flows.start_s + row * flows.step_s);
    const means = (name) => starts.map((row) => mean(flows.series[name].slice(row, row + stride)));
    return { edges, means, minutes: (stride * flows.step_s) / 60 };
  }

  function flowsChart() {
    const { edges, means, minutes } = visible();
    const length = minutes < 120 ? `${+minutes.toFixed(2)} minutes` : `${minutes / 60} hours`;
    document.getElementById("grain").textContent = `Each step is the mean of ${length}.`;
    const power = (name, key, own) => (
      { name, kind: "steps", colour: key, y: means(key), width: 1, describe: (kw) => `${fixed(kw)} kW`, ...own }
    );
    const spans = flows.windows_s.filter(([from_s, to_s]) => to_s > view[0] && from_s < view[1]);
    return {
      edges,
      labels: edges.slice(0, -1).map(clock.label),
      range: view,
      ticks: clock.ticks(...view, chart.clientWidth / TICK_PX),
      panels: [
        { top: 0, bottom: 0.78, suffix: " kW" },
        { top: 0.84, bottom: 1, range: [0, 104], ticks: [[0, "Empty"], [100, "Full"]] },
      ],
      traces: [
        { name: "Demand window", kind: "spans", colour: "window", spans },
        power("Solar", "solar", { fill: true }),
        power("Battery", "battery", { fill: true }),
        ...flows.loads.map((name, place) =>
          power(name, `${name}_kw`, { colour: "flexible", fill: true, dash: DASHES[place % 4] }),
        ),
        power("Load", "load", { width: 1.25 }),
        power("Grid", "grid", { width: 2 }),
        {
          name: "Charge",
          kind: "line",
          colour: "battery",
          panel: 1,
          y: means("charge"),
          width: 1.5,
          fill: true,
          describe: (percent) => `${percent.toFixed(0)} %`,
        },
      ],
      onZoom: (from_s, to_s) => show((from_s + to_s) / 2, to_s - from_s),
      onReset: () => show(0, Infinity),
    };
  }

  function show(middle_s, wanted_s) {
    const length_s = Math.min(Math.max(wanted_s, 4 * flows.step_s), end_s - flows.start_s);
    const from_s = Math.min(Math.max(middle_s - length_s / 2, flows.start_s), end_s - length_s);
    view = [from_s, from_s + length_s];
    Charts.draw(chart, flowsChart);
  }

  const showPeak = (row) =>
    show(flows.start_s + row * flows.row_s, (chart.clientWidth < 600 ? 1.5 : 3) * DAY_S);

  const unaided_kw = policies[0].peaks_kw;
  showPeak(peak_rows[Math.max(unaided_kw.indexOf(Math.max(...unaided_kw)), 0)]);

  document.getElementById("peak").addEventListener("change", ({ target }) => showPeak(+target.value));
  for (const button of document.querySelectorAll(".controls button")) {
    button.addEventListener("click", () => {
      const { move = 0, days } = button.dataset;
      const length_s = view[1] - view[0];
      show((view[0] + view[1]) / 2 + move * length_s, days ? days * DAY_S : length_s);
    });
  }
})();
