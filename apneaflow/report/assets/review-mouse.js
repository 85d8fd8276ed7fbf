"use strict";
// In a review, a drag draws, moves or resizes an event in the signals, or marks time in either plot.

const GRIP_PX = 7; // The pointer takes hold of an event's end if it is this near.
const SHORTEST_DRAG_PX = 5; // A shorter drag is a click.
const rangeOf = (plot) => (plot === "overview" ? [0, DATA.duration_s] : [view.from_s, view.to_s]);
const pointerTime = (pointer, plot) => +clamp(timeAt(pointer, plot, ...rangeOf(plot)), ...rangeOf(plot)).toFixed(1);

function pixelsPerSecond(plot) {
  const [from_s, to_s] = rangeOf(plot);
  return (byId(plot).clientWidth - MARGIN.l - MARGIN.r) / (to_s - from_s);
}

// Returns what a press takes hold of: an event's end, with its other end as `fixed_s`; an event's middle; or nothing.
function gripAt(time_s) {
  const chosen = chosenEvent();
  const ends = review.events.filter((event) => event.isIn || event === chosen).flatMap((event) => {
    // A third of a narrow event remains its middle.
    const isInside = event.onset_s < time_s && time_s < event.end_s;
    const reach_s = Math.min(GRIP_PX / pixelsPerSecond("detail"), isInside ? event.duration_s / 3 : Infinity);
    return [[event.onset_s, event.end_s], [event.end_s, event.onset_s]]
      .map(([at_s, fixed_s]) => ({ event, fixed_s, away_s: Math.abs(at_s - time_s) })).filter((end) => end.away_s <= reach_s);
  }).sort((a, b) => a.away_s - b.away_s);
  const around = review.present.find((event) => event.onset_s < time_s && time_s < event.end_s);
  return ends.find((end) => end.event === chosen) ?? ends[0] ?? (around ? { event: around } : { fixed_s: time_s });
}

// Returns the free time around an event or a moment, up to the neighbouring events.
function roomFor({ onset_s, end_s, id }) {
  const others = review.present.filter((other) => other.id !== id);
  const isBefore = (other) => other.onset_s + other.end_s < onset_s + end_s;
  return [
    Math.min(onset_s, Math.max(0, ...others.filter(isBefore).map((other) => other.end_s))),
    Math.max(end_s, Math.min(SECONDS, ...others.filter((other) => !isBefore(other)).map((other) => other.onset_s))),
  ];
}

function draggedSpan(time_s) {
  const { event, fixed_s, from_s } = drag;
  const [first_s, last_s] = tool === "events" ? roomFor(event ?? { onset_s: from_s, end_s: from_s }) : [0, SECONDS];
  if (fixed_s === undefined) {
    const shift_s = clamp(time_s - from_s, first_s - event.onset_s, last_s - event.end_s);
    return { onset_s: event.onset_s + shift_s, end_s: event.end_s + shift_s };
  }
  const moving_s = clamp(time_s, first_s, last_s);
  return { onset_s: Math.min(fixed_s, moving_s), end_s: Math.max(fixed_s, moving_s) };
}

function endDrag(pointer, plot) {
  order = "time"; // Whoever works with the mouse wants to stay in this part of the night.
  keepInAddress({ order });
  const time_s = pointerTime(pointer, plot);
  const [span, isClick] = [draggedSpan(time_s), Math.abs(pointer.clientX - drag.from_px) < SHORTEST_DRAG_PX];
  if (tool !== "events" && !isClick) return markTime(span);
  if (plot === "overview") return moveTo(time_s);
  if (isClick) return choose(review.events.find((event) => event.onset_s <= time_s && time_s <= event.end_s));
  if (drag.fixed_s !== undefined && span.end_s - span.onset_s < SHORTEST_EVENT_S - TOUCHING_S) {
    return tell(`Nothing was changed: an event lasts at least ${SHORTEST_EVENT_S} s, and stops at its neighbours.`);
  }
  return choose(edit(drag.event ?? { id: `drawn ${Date.now()}`, type: "hypopnea" }, span));
}

function showDrag(pointer, plot) {
  const { onset_s, end_s } = draggedSpan(pointerTime(pointer, plot));
  Object.assign(byId(`${plot}-frame`).appendChild(byId("drawn")), {
    hidden: false, textContent: tool === "events" ? `${(end_s - onset_s).toFixed(0)} s` : `${clockTime(onset_s)} to ${clockTime(end_s)}`,
  });
  byId("drawn").style.left = `${MARGIN.l + (onset_s - rangeOf(plot)[0]) * pixelsPerSecond(plot)}px`;
  byId("drawn").style.width = `${(end_s - onset_s) * pixelsPerSecond(plot)}px`;
}

for (const plot of ["overview", "detail"]) {
  const frame = byId(`${plot}-frame`);
  const editsEvents = () => view.review && plot === "detail" && tool === "events";
  frame.onpointerdown = (pointer) => {
    const from_s = pointerTime(pointer, plot);
    // A mark may begin beside the plot, so that it can reach the night's very start.
    if (!view.review || pointer.button !== 0 || (tool === "events" && timeAt(pointer, plot, 0, 1) < 0)) return;
    drag = { ...(editsEvents() ? gripAt(from_s) : { fixed_s: from_s }), from_s, from_px: pointer.clientX };
    frame.setPointerCapture(pointer.pointerId);
  };
  frame.onpointermove = (pointer) => {
    const grip = editsEvents() && (drag ?? gripAt(pointerTime(pointer, plot)));
    frame.style.cursor = !grip?.event ? "" : grip.fixed_s === undefined ? "move" : "ew-resize";
    if (drag && (plot === "detail" || tool !== "events")) showDrag(pointer, plot);
  };
  frame.onpointerup = frame.onpointercancel = (pointer) => {
    if (drag && pointer.type === "pointerup") endDrag(pointer, plot);
    dropDrag();
  };
}
