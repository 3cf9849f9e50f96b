"use strict";

(() => {
  const { periods, policies, peak_rows, flows } = JSON.parse(
    document.getElementById("data").textContent,
  );
  const { colour, draw } = Charts;
  const DAY_S = 86400;
  const DASHES = ["solid", "dot", "dash", "dashdot"];
  const MOST_POINTS = 800;

  function byMonth(id, field) {
    const element = document.getElementById(id);
    draw(element, () => ({
      traces: policies.map((policy) => ({
        type: "bar",
        name: policy.label,
        x: periods,
        y: policy[field],
        marker: { color: colour(policy.colour) },
        hovertemplate: "%{y:,.2f}",
      })),
      layout: {
        showlegend: false,
        bargap: periods.length < 3 ? 0.6 : 0.25,
        xaxis: { type: "category", fixedrange: true, showgrid: false, ...monthTicks(element) },
        yaxis: { fixedrange: true },
      },
    }));
  }

  function monthTicks(element) {
    const every = Math.ceil((periods.length * 85) / element.clientWidth);
    return { tickangle: 0, tickvals: periods.filter((_, month) => month % every === 0) };
  }

  byMonth("bills", "totals");
  byMonth("peaks", "peaks_kw");

  // Plotly has no time zones, so the axis is the site's wall clock, passed off as UTC.
  const offsetAt = (time_s) =>
    (flows.offsets_s.findLast(([from_s]) => from_s <= time_s) ?? flows.offsets_s[0])[1];
  const toAxis = (time_s) => new Date((time_s + offsetAt(time_s)) * 1000).toISOString().slice(0, 19);

  function fromAxis(text) {
    const [day, clock = "00"] = text.split(/[ T]/);
    const wall_s = Date.parse(`${day}T${clock.length > 2 ? clock : `${clock}:00`}Z`) / 1000;
    return wall_s - offsetAt(wall_s);
  }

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
    // The last value is given twice, so that its step is drawn to its end.
    const x = [...starts, starts.at(-1) + stride].map((row) =>
      toAxis(flows.start_s + row * flows.step_s),
    );
    const y = (name) =>
      [...starts, starts.at(-1)].map((row) => mean(flows.series[name].slice(row, row + stride)));
    return { x, y, minutes: (stride * flows.step_s) / 60 };
  }

  function windows() {
    const shown = flows.windows_s.filter(([from_s, to_s]) => to_s > view[0] && from_s < view[1]);
    return {
      name: "Demand window",
      x: shown.flatMap(([from_s, to_s]) => [from_s, from_s, to_s, to_s].map(toAxis)),
      y: shown.flatMap(() => [0, 1, 1, 0]),
      mode: "none",
      fill: "toself",
      fillcolor: colour("window"),
      hoverinfo: "skip",
    };
  }

  function flowsChart() {
    const { x, y, minutes } = visible();
    const length = minutes < 120 ? `${+minutes.toFixed(2)} minutes` : `${minutes / 60} hours`;
    document.getElementById("grain").textContent = `Each step is the mean of ${length}.`;
    const line = (name, key, width, own = {}) => ({
      name,
      x,
      y: y(key),
      yaxis: "y2",
      mode: "lines",
      line: { color: colour(key), width, shape: "hv" },
      hovertemplate: "%{y:.2f} kW",
      ...own,
    });
    const filled = (key) => ({ fill: "tozeroy", fillcolor: `${colour(key)}33` });
    return {
      traces: [
        windows(),
        line("Solar", "solar", 1, filled("solar")),
        line("Battery", "battery", 1, filled("battery")),
        ...flows.loads.map((name, place) =>
          line(name, `${name}_kw`, 1, {
            ...filled("flexible"),
            line: { color: colour("flexible"), width: 1, shape: "hv", dash: DASHES[place % 4] },
          }),
        ),
        line("Load", "load", 1.25),
        line("Grid", "grid", 2),
        line("Charge", "charge", 1, {
          ...filled("battery"),
          line: { color: colour("battery"), width: 1.5 },
          x: x.slice(1),
          yaxis: "y3",
          hovertemplate: "%{y:.0f} %",
        }),
      ],
      layout: {
        showlegend: false,
        hoversubplots: "axis",
        xaxis: {
          type: "date",
          range: view.map(toAxis),
          anchor: "y3",
          showgrid: false,
          ticklabelstandoff: 8,
        },
        yaxis: { domain: [0.22, 1], range: [0, 1], visible: false, fixedrange: true },
        yaxis2: { overlaying: "y", tickmode: "auto", ticksuffix: " kW", fixedrange: true },
        yaxis3: {
          domain: [0, 0.16],
          range: [0, 104],
          tickvals: [0, 100],
          ticktext: ["Empty", "Full"],
          fixedrange: true,
        },
      },
    };
  }

  function show(middle_s, wanted_s) {
    const length_s = Math.min(Math.max(wanted_s, 4 * flows.step_s), end_s - flows.start_s);
    const from_s = Math.min(Math.max(middle_s - length_s / 2, flows.start_s), end_s - length_s);
    view = [from_s, from_s + length_s];
    return draw(chart, flowsChart);
  }

  const showPeak = (row) =>
    show(flows.start_s + row * flows.row_s, (chart.clientWidth < 600 ? 1.5 : 3) * DAY_S);

  const unaided_kw = policies[0].peaks_kw;
  showPeak(peak_rows[Math.max(unaided_kw.indexOf(Math.max(...unaided_kw)), 0)]).then(() =>
    chart.on("plotly_relayout", (change) => {
      if (change["xaxis.autorange"]) return show(0, Infinity);
      if (!Object.keys(change).some((key) => key.startsWith("xaxis.range"))) return;
      const [from_s, to_s] = chart.layout.xaxis.range.map(fromAxis);
      show((from_s + to_s) / 2, to_s - from_s);
    }),
  );

  document.getElementById("peak").addEventListener("change", ({ target }) => showPeak(+target.value));
  for (const button of document.querySelectorAll(".controls button")) {
    button.addEventListener("click", () => {
      const { move = 0, days } = button.dataset;
      const length_s = view[1] - view[0];
      show((view[0] + view[1]) / 2 + move * length_s, days ? days * DAY_S : length_s);
    });
  }
})();
