"use strict";
// Shared by all pages.

const DATA = JSON.parse(document.getElementById("data").textContent);
// Okabe and Ito's colours, which colour-blind readers can tell apart.
const COLOUR = {
  blue: "#0072B2", orange: "#E69F00", green: "#009E73", red: "#D55E00", purple: "#CC79A7",
  grey: "#999999", ink: "#333333",
};
const PLOT_CONFIG = { displayModeBar: false, responsive: true };
const FONT = { family: "system-ui, sans-serif", size: 12 };

const byId = (id) => document.getElementById(id);
const words = (name) => name.replaceAll("_", " ");
// Plotly reads a subset of HTML in its labels.
const asText = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

function addElement(parent, tag, text = "", className = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text, className }));
}

// Paper is narrower than most screens, and Plotly does not notice printing by itself.
for (const [moment, width] of [["beforeprint", 940], ["afterprint", null]]) {
  addEventListener(moment, () => {
    for (const plot of document.querySelectorAll("#overview, #detail, #rates.js-plotly-plot")) Plotly.relayout(plot, { width });
  });
}
