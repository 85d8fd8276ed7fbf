"use strict";
// Moving about in a night.

const [NARROWEST_S, WIDEST_S] = [20, 2400];
const view = { from_s: 0, to_s: Math.min(240, DATA.duration_s), event: null, review: null };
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
const width_s = () => view.to_s - view.from_s;

function show(centre_s, span_s, event = null, caption = "") {
  const half_s = Math.min(Math.max(span_s, NARROWEST_S), WIDEST_S, DATA.duration_s) / 2;
  centre_s = Math.min(Math.max(centre_s, half_s), DATA.duration_s - half_s);
  Object.assign(view, { from_s: centre_s - half_s, to_s: centre_s + half_s, event });
  byId("caption").textContent = caption;
  Plotly.relayout("overview", { "shapes[0].x0": view.from_s, "shapes[0].x1": view.to_s });
  return drawDetail(result(), view);
}

function describe(event) {
  const { onset_s, duration_s, stage } = DATA.stages;
  const stageAt = (time_s) => stage.find((_, i) => onset_s[i] + duration_s[i] > time_s);
  const atMiddle = stageAt((event.onset_s + event.end_s) / 2);
  const during = atMiddle in STAGE_ROWS && atMiddle !== "wake" ? atMiddle : stageAt(event.onset_s);
  const facts = [
    `${words(event.type)} of ${event.duration_s ? `${event.duration_s.toFixed(0)} s` : "unknown length"} at ${clockTime(event.onset_s)}`,
    during && `in ${DATA.is_sleep_estimated ? "estimated " : ""}${during.length > 3 ? during : during.toUpperCase()}`,
    event.drop > 0 && `breaths ${(100 * event.drop).toFixed(0)}% smaller${event.sensor ? ` on ${words(event.sensor)}` : ""}`,
    event.desaturation_percent > 0 && `SpO2 falls ${+event.desaturation_percent.toFixed(1)}%`,
    event.confidence != null && `confidence ${event.confidence.toFixed(2)}`,
  ];
  return facts.filter(Boolean).join(", ");
}

const showEvent = (event, caption) =>
  show((event.onset_s + event.end_s) / 2, Math.max(width_s(), 2 * event.duration_s), event, caption);

// The place in `events` of the one after the chosen event, or before it. The last is followed by the first.
function nextInTime(events, backwards) {
  const here_s = view.event?.onset_s ?? (backwards ? view.to_s : view.from_s - 1);
  const found = backwards ? events.findLastIndex((event) => event.onset_s < here_s)
    : events.findIndex((event) => event.onset_s > here_s);
  return found >= 0 ? found : backwards ? events.length - 1 : 0;
}

async function showCompared() {
  if (!result().person || view.review) return;
  byId("result").value = DATA.results.indexOf(primaryResult);
  await chooseResult();
}

async function step(id, backwards) {
  if (id !== "next-event") await showCompared();
  const [title, list] = STEPS[id];
  const events = list();
  const index = nextInTime(events, backwards);
  const event = events[index];
  return showEvent(event, `${title} ${index + 1} of ${events.length}: ${describe(event)}`);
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

const zoom = (factor) => show(middle_s(), width_s() * factor, view.event, byId("caption").textContent);
for (const id of Object.keys(STEPS)) byId(id).onclick = (click) => (view.review?.step ?? step)(id, click.shiftKey);
byId("earlier").onclick = () => show(middle_s() - width_s() / 2, width_s());
byId("later").onclick = () => show(middle_s() + width_s() / 2, width_s());
byId("zoom-in").onclick = () => zoom(1 / 2);
byId("zoom-out").onclick = () => zoom(2);
byId("result").onchange = ({ target }) => {
  target.blur(); // or it would swallow the keys
  chooseResult();
};
for (const box of document.querySelectorAll("[type=checkbox]")) {
  box.onchange = async () => {
    if (box.id === "by-agreement" && box.checked) await showCompared();
    await drawOverview(result(), view);
    await zoom(1);
  };
}
addEventListener("keydown", (press) => {
  const button = byId(KEYS[press.key.toLowerCase()]);
  if (!button || button.disabled || button.closest("#review[hidden]")) return;
  if (press.ctrlKey || press.metaKey || press.altKey) return;
  if (press.target.tagName === "SELECT" || document.querySelector("dialog[open]")) return;
  press.preventDefault();
  button.onclick(press);
  if (!view.review) byId("detail").scrollIntoView({ block: "nearest" });
});
byId("overview").addEventListener("click", (click) => show(timeAt(click, "overview", 0, DATA.duration_s), width_s()));

const firstDrawing = chooseResult().then(async () => {
  byId("detail").on("plotly_relayout", ({ "xaxis.range[0]": from_s, "xaxis.range[1]": to_s }) => {
    if (from_s !== undefined && to_s !== undefined) show((from_s + to_s) / 2, to_s - from_s);
  });
  if (!byId("next-event").disabled) await step("next-event", false);
});
addEventListener("load", async () => {
  await firstDrawing;
  await window.resumeReview?.();
  document.body.dataset.ready = "true";
});
