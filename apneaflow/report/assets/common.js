"use strict";
// All pages share these helpers.

const DATA = JSON.parse(document.getElementById("data").textContent);
// These are Okabe and Ito's colours, which colour-blind readers can tell apart.
const COLOUR = {
  blue: "#0072B2", orange: "#E69F00", green: "#009E73", red: "#D55E00", purple: "#CC79A7",
  grey: "#999999", ink: "#333333",
};
const PLOT_CONFIG = { displayModeBar: false, responsive: true };
const SCROLL_PAUSE_MS = 100; // Browsers limit how often an address may change.
const FONT = { family: "system-ui, sans-serif", size: 12 };

const byId = (id) => document.getElementById(id);
const words = (name) => name.replaceAll("_", " ");
const sum = (values) => values.reduce((total, value) => total + value, 0);
const clamp = (value, lowest, highest) => Math.min(Math.max(value, lowest), highest);
const counting = (count, one, many = `${one}s`) => `${count} ${count === 1 ? one : many}`;
// Plotly reads a subset of HTML in its labels.
const asText = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

function addElement(parent, tag, text = "", className = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text, className }));
}

// What a page shows is kept in its address, so that Back, a reload and a bookmark show the same.
const inAddress = (name) => new URLSearchParams(location.hash.slice(1)).get(name) ?? "";
function keepInAddress(values) {
  const all = { ...Object.fromEntries(new URLSearchParams(location.hash.slice(1))), ...values };
  history.replaceState(null, "", `#${new URLSearchParams(Object.entries(all).filter(([, value]) => value))}`);
}

// Scrolls `element` to the place in the address, and keeps that up to date.
function keepPlace(element) {
  const keep = () => keepInAddress({ place: Math.round(element.scrollTop) });
  let timer;
  element.scrollTop = Number(inAddress("place"));
  addEventListener("click", keep, true);
  addEventListener("scroll", () => {
    clearTimeout(timer);
    timer = setTimeout(keep, SCROLL_PAUSE_MS);
  }, true);
}

addEventListener("hashchange", () => location.reload());

// Paper is narrower than most screens, and Plotly does not notice printing by itself.
for (const [moment, width] of [["beforeprint", 940], ["afterprint", null]]) {
  addEventListener(moment, () => {
    for (const plot of document.querySelectorAll("#overview, #detail, #rates.js-plotly-plot")) Plotly.relayout(plot, { width });
  });
}
