// Plotly charts in the colours of theme.css.
// Plotly reads tags in names and labels, so keep users' text out of them and in the page.
"use strict";

const Charts = (() => {
  const builders = new Map();

  const colour = (name) =>
    getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

  const axis = (own) => ({
    gridcolor: colour("line"),
    linecolor: colour("line"),
    zerolinecolor: colour("muted"),
    automargin: true,
    ...own,
  });

  function themed(own) {
    const layout = {
      paper_bgcolor: "rgba(0,0,0,0)",
      plot_bgcolor: "rgba(0,0,0,0)",
      font: { color: colour("muted"), family: getComputedStyle(document.body).fontFamily },
      margin: { l: 8, r: 8, t: 8, b: 8 },
      legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", traceorder: "normal" },
      hovermode: "x unified",
      hoverlabel: {
        bgcolor: colour("card"),
        bordercolor: colour("line"),
        font: { color: colour("text") },
      },
      xaxis: {},
      yaxis: {},
      ...own,
    };
    for (const key of Object.keys(layout)) {
      if (/^[xy]axis\d*$/.test(key)) layout[key] = axis(layout[key]);
    }
    return layout;
  }

  // `build` returns { traces, layout }. It is called again when light turns to dark.
  function draw(element, build) {
    builders.set(element, build);
    const { traces, layout } = build();
    const config = { responsive: true, displayModeBar: false, showTips: false };
    return Plotly.react(element, traces, themed(layout), config);
  }

  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () =>
    builders.forEach((build, element) => draw(element, build)),
  );

  return { colour, draw };
})();
