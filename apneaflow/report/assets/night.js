"use strict";
// This moves the view about in a night, by buttons, keys and the page's address.

const WIDTH_BUTTONS = [...document.querySelectorAll("[data-width]")];
const WIDTHS_S = WIDTH_BUTTONS.map((button) => Number(button.dataset.width));
const USUAL_WIDTH_S = 300;
const view = { from_s: 0, to_s: 0, width_s: USUAL_WIDTH_S, event: null, review: null };
const result = () => view.review ?? DATA.results[byId("result").value];
// A person's events are not compared with the scorer's, so the misses and false alarms are the primary result's.
const compared = () => (result().person ? primaryResult : result());
const STEPS = {
  "next-missed": ["Missed event", () => scoredEvents(compared()).filter((event) => event.kind === "missed")],
  "next-false": ["False alarm", () => eventsOf(compared()).filter((event) => event.kind === "extra")],
  "next-event": ["Event", () => eventsOf(result())],
};
const KEYS = {
  m: "next-missed", f: "next-false", e: "next-event",
  arrowleft: "earlier", arrowright: "later", "+": "zoom-in", "=": "zoom-in", "-": "zoom-out",
};
const middle_s = () => (view.from_s + view.to_s) / 2;
const width_s = () => view.width_s;
const tell = (text) => show(middle_s(), width_s(), view.event, text);
const redraw = () => tell(byId("caption").textContent);

async function show(centre_s, span_s, event = null, caption = "") {
  const half_s = Math.min(span_s, DATA.duration_s) / 2;
  centre_s = clamp(centre_s, half_s, DATA.duration_s - half_s);
  Object.assign(view, { from_s: centre_s - half_s, to_s: centre_s + half_s, width_s: span_s, event });
  byId("caption").textContent = caption;
  for (const button of WIDTH_BUTTONS) button.ariaPressed = Number(button.dataset.width) === span_s;
  Plotly.relayout("overview", { "shapes[0].x0": view.from_s, "shapes[0].x1": view.to_s });
  await drawDetail(result(), view);
  keepInAddress({ result: byId("result").value, at: middle_s().toFixed(1), width: width_s(), event: view.event?.onset_s.toString() });
}

// The chosen event stays chosen for as long as it can be seen.
function moveTo(centre_s, span_s = width_s()) {
  const isSeen = view.event && view.event.end_s > centre_s - span_s / 2 && view.event.onset_s < centre_s + span_s / 2;
  return isSeen ? show(centre_s, span_s, view.event, byId("caption").textContent) : show(centre_s, span_s);
}

// A named hypopnea rule measures the drop in the AASM's way, and the graded rule in its own.
function describe(event, rule) {
  const stageAt = (time_s) => STAGES.find((run) => run.end_s > time_s)?.stage;
  const atMiddle = stageAt((event.onset_s + event.end_s) / 2);
  const during = atMiddle in STAGE_ROWS && atMiddle !== "wake" ? atMiddle : stageAt(event.onset_s);
  const fall = event.desaturation_percent;
  const facts = [
    `${words(event.type)} of ${event.duration_s ? `${event.duration_s.toFixed(0)} s` : "unknown length"} at ${clockTime(event.onset_s)}`,
    during && `in ${stageName(during)}`,
    rule && rule !== "graded" && event.aasm_drop != null ? `a drop of ${(100 * Math.max(0, event.aasm_drop)).toFixed(0)}% by the AASM's measure`
      : event.drop > 0 && `breaths ${(100 * event.drop).toFixed(0)}% smaller${event.sensor ? ` on ${words(event.sensor)}` : ""}`,
    fall > 0 ? `SpO2 falls ${+fall.toFixed(1)}%` : fall === 0 ? "no fall of SpO2" : DATA.signals?.spo2 && fall === null && "SpO2 unknown",
    event.confidence != null && `confidence ${event.confidence.toFixed(2)}`,
  ];
  return facts.filter(Boolean).join(", ");
}

const showEvent = (event, caption) => show((event.onset_s + event.end_s) / 2, width_s(), event, caption);

// Returns the place in `events` of the one after the chosen event, or before it. The first follows the last.
function nextInTime(events, backwards) {
  const here_s = view.event?.onset_s ?? (backwards ? view.to_s : view.from_s - 1);
  const place = backwards ? events.findLastIndex((event) => event.onset_s < here_s)
    : events.findIndex((event) => event.onset_s > here_s);
  return place >= 0 ? place : backwards ? events.length - 1 : 0;
}

async function showCompared() {
  if (!result().person || view.review) return;
  byId("result").value = DATA.results.indexOf(primaryResult);
  await chooseResult();
}

const stepCaption = (id, events, index) => `${STEPS[id][0]} ${index + 1} of ${events.length}: ${describe(events[index], result().hypopnea_rule)}`;

async function step(id, backwards) {
  if (id !== "next-event") await showCompared();
  const events = STEPS[id][1]();
  const index = nextInTime(events, backwards);
  keepInAddress({ step: id });
  return showEvent(events[index], stepCaption(id, events, index));
}

async function chooseResult() {
  for (const section of document.querySelectorAll("[data-result]")) {
    section.hidden = section.dataset.result !== byId("result").value;
  }
  for (const [id, [, list]] of Object.entries(STEPS)) {
    byId(id).disabled = view.review ? id !== "next-event" : !list().length;
  }
  await drawOverview(result(), view);
  await show(middle_s(), width_s());
}

const setWidth = (span_s) => moveTo(view.event ? (view.event.onset_s + view.event.end_s) / 2 : middle_s(), span_s ?? width_s());
for (const button of WIDTH_BUTTONS) button.onclick = () => setWidth(Number(button.dataset.width));
for (const id of Object.keys(STEPS)) byId(id).onclick = (click) => (view.review?.step ?? step)(id, click.shiftKey);
byId("earlier").onclick = () => moveTo(middle_s() - width_s() / 2);
byId("later").onclick = () => moveTo(middle_s() + width_s() / 2);
byId("zoom-in").onclick = () => setWidth(WIDTHS_S.findLast((span_s) => span_s < width_s()));
byId("zoom-out").onclick = () => setWidth(WIDTHS_S.find((span_s) => span_s > width_s()));
byId("result").onchange = ({ target }) => {
  target.blur(); // With the focus, the list would swallow the keys.
  chooseResult();
};
for (const box of document.querySelectorAll("[type=checkbox]")) {
  box.onchange = async () => {
    if (box.id === "by-agreement" && box.checked) await showCompared();
    await drawOverview(result(), view);
    await redraw();
  };
}
addEventListener("keydown", (press) => {
  const held = press.ctrlKey || press.metaKey ? `ctrl+${press.shiftKey ? "shift+" : ""}` : "";
  const button = byId(KEYS[held + press.key.toLowerCase()]);
  if (!button || button.disabled || button.closest("#review[hidden]")) return;
  if (press.altKey || press.target.tagName === "SELECT" || document.querySelector("dialog[open]")) return;
  press.preventDefault();
  button.onclick(press);
  if (!view.review) byId("moving").scrollIntoView();
});
byId("overview").addEventListener("click", (click) => view.review || moveTo(timeAt(click, "overview", 0, DATA.duration_s)));
for (const moment of ["resize", "afterprint"]) {
  addEventListener(moment, async () => {
    await drawOverview(result(), view);
    await redraw();
    if (view.review) byId("review").scrollIntoView();
  });
}

// Shows the place that the address names, or else the first event.
async function openPlace() {
  const [at_s, span_s, onset_s] = ["at", "width", "event"].map((name) => parseFloat(inAddress(name)));
  const [stepId, isReviewing] = [inAddress("step"), inAddress("review") && window.resumeReview];
  if (inAddress("result") in DATA.results) byId("result").value = inAddress("result");
  Object.assign(view, { from_s: at_s || 0, to_s: at_s || 0, width_s: WIDTHS_S.includes(span_s) ? span_s : USUAL_WIDTH_S });
  await chooseResult();
  if (isReviewing) return window.resumeReview(onset_s);
  if (!at_s) return byId("next-event").disabled || step("next-event", false);
  const events = STEPS[stepId]?.[1]() ?? [];
  const index = events.findIndex((event) => event.onset_s === onset_s);
  return index < 0 || show(at_s, width_s(), events[index], stepCaption(stepId, events, index));
}

addEventListener("DOMContentLoaded", async () => {
  if (inAddress("review")) history.scrollRestoration = "manual"; // The review's panel is scrolled to the top instead.
  for (const link of document.querySelectorAll("nav a")) link.hash = inAddress("worklist");
  await openPlace();
  byId("detail").on("plotly_relayout", ({ "xaxis.range[0]": from_s, "xaxis.range[1]": to_s }) => {
    if (from_s !== undefined && to_s !== undefined) moveTo((from_s + to_s) / 2);
  });
  document.body.dataset.ready = "true";
});
