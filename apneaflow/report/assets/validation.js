"use strict";
// The plots of the validation page.

const FIXED_SIZE = { ...PLOT_CONFIG, responsive: false }; // so that paper and screen agree

function scatterLayout(xTitle, yTitle) {
  return {
    font: FONT, showlegend: false, width: 330, height: 250, margin: { l: 55, r: 10, t: 10, b: 45 },
    hovermode: "closest",
    xaxis: { title: { text: xTitle }, zeroline: false, rangemode: "tozero" },
    yaxis: { title: { text: yTitle }, zerolinecolor: "#bbb", rangemode: "tozero" },
  };
}

function nightPoints(panel, x, y) {
  const marker = { color: COLOUR.blue, size: x.length > 200 ? 4 : 8, opacity: 0.75 };
  return { x, y, text: panel.names.map(asText), mode: "markers", marker, hovertemplate: "%{text}<extra></extra>" };
}

const line = (x, y, color, dash) => ({ x, y, mode: "lines", line: { color, dash, width: 1.5 }, hoverinfo: "skip" });

function drawRegression(plot, panel) {
  const span = [0, 1.05 * Math.max(5, ...panel.reference, ...panel.detected)];
  const traces = [line(span, span, COLOUR.grey, "dot"), nightPoints(panel, panel.reference, panel.detected)];
  if (panel.slope !== null) {
    traces.push(line(span, span.map((x) => panel.intercept_per_hour + panel.slope * x), COLOUR.red, "solid"));
  }
  Plotly.newPlot(plot, traces, scatterLayout("Scored (events/h)", "Detected (events/h)"), FIXED_SIZE);
}

function drawBlandAltman(plot, panel) {
  const means = panel.reference.map((x, i) => (x + panel.detected[i]) / 2);
  const traces = [nightPoints(panel, means, panel.reference.map((x, i) => panel.detected[i] - x))];
  for (const [name, dash] of [["bias", "solid"], ["lower_limit", "dash"], ["upper_limit", "dash"]]) {
    const level = panel[`${name}_per_hour`];
    if (level !== null) traces.push(line([0, 1.05 * Math.max(5, ...means)], [level, level], COLOUR.red, dash));
  }
  const layout = scatterLayout("Mean of both (events/h)", "Difference (events/h)");
  Plotly.newPlot(plot, traces, layout, FIXED_SIZE);
}

function addConfusion(parent, panel) {
  const table = addElement(parent, "table", "", "confusion");
  const count = (cells) => cells.reduce((sum, cell) => sum + cell[2], 0);
  const same = count(panel.confusion.filter(([scored, found]) => scored === found));
  addElement(table, "caption", `${same} of ${count(panel.confusion)} nights get the scorer's class ` +
    `(kappa ${fixed(panel.kappa, 2)}). Rows are the scorer's class, and columns the detected one.`);
  const head = addElement(table, "tr");
  for (const title of ["", ...DATA.severities]) addElement(head, "th", title);
  for (const scored of DATA.severities) {
    const row = addElement(table, "tr");
    addElement(row, "th", scored);
    for (const found of DATA.severities) {
      const cell = panel.confusion.find(([a, b]) => a === scored && b === found);
      addElement(row, "td", cell ? cell[2] : "", scored === found ? "agrees" : "");
    }
  }
}

function showDetector(group) {
  for (const section of document.querySelectorAll("[data-group]")) section.hidden = section.dataset.group !== group;
  const panels = byId("panels");
  panels.querySelectorAll(".plot").forEach((plot) => Plotly.purge(plot));
  panels.replaceChildren();
  for (const panel of DATA.panels.filter((p) => `${p.population} ${p.detector}` === group)) {
    const figure = addElement(panels, "figure");
    addElement(figure, "h3", `${panel.detector} on ${words(panel.channel)}: ${panel.size}`);
    const limits = `${fixed(panel.lower_limit_per_hour, 1)} to ${fixed(panel.upper_limit_per_hour, 1)}`;
    addElement(figure, "div", `Regression (solid): ${panel.equation ?? "too few nights"}, ` +
      `r ${fixed(panel.pearson_r, 2)}, ICC ${fixed(panel.icc, 2)}; dotted is equality. Detected minus scored: ` +
      `bias ${fixed(panel.bias_per_hour, 1)} (solid), limits ${limits} events/h (dashed).`, "hint");
    const row = addElement(figure, "div", "", "panel");
    drawRegression(addElement(row, "div", "", "plot"), panel);
    drawBlandAltman(addElement(row, "div", "", "plot"), panel);
    if (panel.confusion.length) addConfusion(row, panel);
  }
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

if (byId("detector")) {
  byId("detector").onchange = ({ target }) => showDetector(target.value);
  showDetector(byId("detector").value);
}
if (DATA.boxes.length) drawRates();
