// The chart of the plan. Its axis is the steps' own labels, so it keeps the site's clock.
"use strict";

(() => {
  const { colour, draw } = Charts;
  const chart = document.getElementById("chart");
  let drawn;

  function ticks(labels) {
    const hours = chart.clientWidth < 600 ? 12 : 6;
    const marked = labels
      .map((label) => [label, ...label.split(/[ :]/)])
      .filter(([, , hour, minute]) => hour % hours === 0 && minute === "00");
    return {
      tickvals: marked.map(([label]) => label),
      ticktext: marked.map(([, day, hour]) => (hour === "00" ? day : `${hour}:00`)),
    };
  }

  function build(plan) {
    const x = plan.labels;
    // The last value is given twice, so that its step is drawn to its end.
    const steps = (name, values, key, width, own) => ({
      name,
      x,
      y: [...values, values.at(-1)],
      yaxis: "y2",
      mode: "lines",
      line: { color: colour(key), width, shape: "hv" },
      hovertemplate: "%{y:.2f} kW",
      ...own,
    });
    const shade = (key, fill = "tozeroy") => ({ fill, fillcolor: `${colour(key)}33` });
    const price = (estimated, dash) => {
      const own = (step) => plan.price_estimated[step] === estimated;
      const values = plan.import_price.map((value, step) => (own(step) || own(step - 1) ? value : null));
      return steps(estimated ? "Estimated price" : "Price", values, "bound", 0, {
        line: { color: colour("bound"), width: 1.5, shape: "hv", dash },
        yaxis: "y4",
        hovertemplate: "%{y:.4~f}",
      });
    };
    const windows = plan.in_window.includes(0) ? plan.in_window : [];
    const hidden = { hoverinfo: "skip", hovertemplate: "" };
    const pinned = { fixedrange: true, zeroline: false };
    return {
      traces: [
        steps("Demand window", windows, "window", 0, {
          ...hidden,
          yaxis: "y",
          fill: "tozeroy",
          fillcolor: colour("window"),
        }),
        steps("Low", plan.net_low_kw, "load", 0, hidden),
        steps("Range", plan.net_high_kw, "load", 0, {
          ...shade("load", "tonexty"),
          customdata: [...plan.net_low_kw, plan.net_low_kw.at(-1)],
          hovertemplate: "%{customdata:.2f} to %{y:.2f} kW",
        }),
        steps("Battery", plan.battery_kw, "battery", 1, shade("battery")),
        ...plan.loads.map((name) => steps(name, plan[`${name}_kw`], "flexible", 1, shade("flexible"))),
        steps("Load less solar", plan.net_kw, "load", 1.5),
        steps("Grid", plan.grid_kw, "grid", 2),
        steps("Charge", plan.soc_percent, "battery", 0, {
          ...shade("battery"),
          line: { color: colour("battery"), width: 1.5 },
          x: x.slice(1),
          yaxis: "y3",
          hovertemplate: "%{y} %",
        }),
        price(0, "solid"),
        price(1, "dot"),
      ],
      layout: {
        showlegend: false,
        dragmode: false,
        hoversubplots: "axis",
        xaxis: {
          ...pinned,
          ...ticks(x),
          type: "category",
          categoryarray: x,
          range: [0, x.length - 1],
          anchor: "y4",
          tickangle: 0,
          ticklabelstandoff: 6,
        },
        yaxis: { ...pinned, domain: [0.37, 1], range: [0, 1], visible: false },
        yaxis2: { fixedrange: true, overlaying: "y", tickmode: "auto", ticksuffix: " kW" },
        yaxis3: {
          ...pinned,
          domain: [0.18, 0.32],
          range: [0, 104],
          tickvals: [0, 100],
          ticktext: ["Empty", "Full"],
        },
        yaxis4: { ...pinned, domain: [0, 0.12], rangemode: "tozero", nticks: 3 },
      },
    };
  }

  function show() {
    const text = document.getElementById("plan")?.textContent;
    chart.hidden = !text;
    if (text && text !== drawn) draw(chart, () => build(JSON.parse(text)));
    drawn = text;
  }

  document.addEventListener("refreshed", show);
  show();
})();
