// The chart of the plan. Its axis is the steps' own labels, so it keeps the site's clock.
"use strict";

(() => {
  const chart = document.getElementById("chart");
  let drawn;

  function ticks(labels) {
    const hours = chart.clientWidth < 600 ? 12 : 6;
    return labels
      .map((label, step) => [step, ...label.split(/[ :]/)])
      .filter(([, , hour, minute]) => hour % hours === 0 && minute === "00")
      .map(([step, day, hour]) => [step, hour === "00" ? day : `${hour}:00`]);
  }

  function build(plan) {
    const power = (name, y, colour, own) => (
      { name, kind: "steps", y, colour, width: 1, describe: (kw) => `${kw.toFixed(2)} kW`, ...own }
    );
    const price = (name, estimated, dash) => ({
      name,
      kind: "steps",
      colour: "bound",
      panel: 2,
      y: plan.import_price.map((value, step) => (plan.price_estimated[step] === estimated ? value : null)),
      width: 1.5,
      dash,
      describe: (value) => +value.toFixed(4),
    });
    // A window that never closes would shade everything.
    const windows = plan.in_window.includes(0) ? plan.in_window : [];
    return {
      edges: [...plan.labels.keys()],
      labels: plan.labels,
      ticks: ticks(plan.labels),
      grid: true,
      panels: [
        { top: 0, bottom: 0.63, suffix: " kW" },
        { top: 0.68, bottom: 0.82, range: [0, 104], ticks: [[0, "Empty"], [100, "Full"]] },
        { top: 0.88, bottom: 1 },
      ],
      traces: [
        {
          name: "Demand window",
          kind: "spans",
          colour: "window",
          spans: windows.flatMap((open, step) => (open ? [[step, step + 1]] : [])),
        },
        power("Range", plan.net_high_kw, "load", {
          low: plan.net_low_kw,
          width: 0,
          fill: true,
          describe: (kw, step) => `${plan.net_low_kw[step].toFixed(2)} to ${kw.toFixed(2)} kW`,
        }),
        power("Battery", plan.battery_kw, "battery", { fill: true }),
        ...plan.loads.map((name) => power(name, plan[`${name}_kw`], "flexible", { fill: true })),
        power("Load less solar", plan.net_kw, "load", { width: 1.5 }),
        power("Grid", plan.grid_kw, "grid", { width: 2 }),
        {
          name: "Charge",
          kind: "line",
          colour: "battery",
          panel: 1,
          y: plan.soc_percent,
          width: 1.5,
          fill: true,
          describe: (percent) => `${percent} %`,
        },
        ...(plan.reserve_kwh ? [{
          name: "Reserve",
          kind: "steps",
          colour: "bound",
          panel: 1,
          y: plan.reserve_percent,
          width: 1.5,
          dash: "dot",
          describe: (percent) => `${percent} %`,
        }] : []),
        price("Price", 0, "solid"),
        price("Estimated price", 1, "dot"),
      ],
    };
  }

  function show() {
    const text = document.getElementById("plan")?.textContent;
    chart.hidden = !text;
    if (text && text !== drawn) Charts.draw(chart, () => build(JSON.parse(text)));
    drawn = text;
  }

  document.addEventListener("refreshed", show);
  show();
})();
