"use strict";
// This draws the plots of the validation page and of the calibration page.

const FIXED_SIZE = { ...PLOT_CONFIG, responsive: false }; // A plot then looks the same on paper as on screen.

// See cohort_figures.py for what a plot holds.
function drawPlot(element, plot, names) {
  const traces = plot.series.map(({ x, y, style, colour, label }) => ({
    x, y, name: label, showlegend: !!label,
    ...(style === "points"
      ? { mode: "markers", marker: { color: colour, size: x.length > 200 ? 4 : 8, opacity: 0.75 }, text: names.map(asText), hovertemplate: "%{text}<extra></extra>" }
      : { mode: "lines", line: { color: colour, dash: style, width: 2 }, hoverinfo: "skip" }),
  }));
  const layout = {
    font: FONT, width: 385, height: 380, margin: { l: 60, r: 10, t: 70, b: 45 }, hovermode: "closest",
    showlegend: true, legend: { x: 0, y: 1, yanchor: "bottom", font: { size: 11 } },
    xaxis: { title: { text: plot.x_label }, zeroline: false }, yaxis: { title: { text: plot.y_label }, zeroline: false },
  };
  Plotly.newPlot(element, traces, layout, FIXED_SIZE);
}

function drawRates() {
  const column = (name) => DATA.boxes.map((box) => box[name]);
  const boxes = {
    type: "box", x: column("label").map(words), q1: column("q1"), median: column("med"), q3: column("q3"),
    lowerfence: column("whislo"), upperfence: column("whishi"), marker: { color: COLOUR.blue },
  };
  const layout = {
    font: FONT, height: 260, margin: { l: 55, r: 10, t: 10, b: 30 },
    yaxis: { title: { text: "Breathing rate (1/min)" } },
  };
  Plotly.newPlot("rates", [boxes], layout, PLOT_CONFIG);
}

// A folded part is drawn when it is first opened.
function drawShown() {
  const isDue = (element) => element && !element.closest("details:not([open])") && !element.children.length;
  for (const panel of [...document.querySelectorAll("[data-plots]")].filter(isDue)) {
    const { names, plots } = DATA.results[panel.dataset.plots];
    for (const plot of plots) drawPlot(addElement(panel, "div", "", "plot"), plot, names);
  }
  if (isDue(byId("rates"))) drawRates();
}

const PARTS = [...document.querySelectorAll("details")];
PARTS.forEach((part, place) => (part.open = inAddress("open").split(" ").includes(String(place))));
document.addEventListener("toggle", () => {
  drawShown();
  keepInAddress({ open: PARTS.flatMap((part, place) => (part.open ? [place] : [])).join(" ") });
}, true);
drawShown();
keepPlace(document.scrollingElement);
