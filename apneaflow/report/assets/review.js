"use strict";
// Reviewing by keyboard and mouse.

const GRIP_PX = 7; // how near an end the pointer must be to take hold of it
const SHORTEST_DRAG_PX = 5; // less is a click
const SHORTEST_EVENT_S = TERMS.shortest_event_s ?? 2; // a child's is two breaths, which the reviewer judges
const OVERVIEW_DELAY_MS = 1000;
const draft = loadDraft();
let events = edited(draft.edits);
let order = "doubt"; // in which keeping or deleting goes on: by "doubt", by "time", or through the "near" misses

const presentEvents = () => events.filter((event) => event.isIn);
const chosenEvent = () => events.find((event) => event.id === view.event?.id);
const counting = (count, one, many = `${one}s`) => `${count} ${count === 1 ? one : many}`;
const IN_PROGRESS = {
  person: "review",
  step: (_, backwards) => goOn("time", backwards),
  lanes: () => [
    ...(DATA.reference ? [{ name: DATA.reference_name, spans: eventList(DATA.reference, () => "detected") }] : []),
    { name: "<b>seen</b>", spans: presentEvents().filter((event) => event.isSeen) },
    { name: "<b>not yet seen</b>", spans: presentEvents().filter((event) => !event.isSeen) },
    { name: "left out", spans: events.filter((event) => !event.isIn) },
  ],
};

function outlook() {
  const { lowest, highest } = possibleGrades(events);
  if (TERMS.unsearched) return [false, `Look through the signals for events that are not offered: ${TERMS.unsearched}.`];
  if (events.every((event) => event.isSeen)) return [true, "You have seen every event and near miss."];
  if (!TERMS.severity_cuts || TERMS.no_index_reason) return [false, ""];
  if (lowest === highest) return [true, "The events and near misses still unseen can no longer change the class."];
  return [false, `With what is still unseen, the result could be anything from ${lowest} to ${highest}.`];
}

function showFigures() {
  const figures = figuresOf(presentEvents());
  const unseen = events.filter((event) => !event.isSeen);
  const offers = unseen.filter((event) => !event.isIn).length;
  const [isSettled, text] = outlook();
  byId("review-index").textContent = indexText(figures);
  byId("review-progress").textContent = `${counting(figures.count, "event")} in ${TERMS.hours.toFixed(2)} h. ` +
    `Still unseen: ${counting(unseen.length - offers, "event")} and ${counting(offers, "near miss", "near misses")}.`;
  Object.assign(byId("review-outlook"), { textContent: text, className: isSettled ? "settled" : "" });
  byId("undo").disabled = byId("start-over").disabled = !draft.edits.length;
  byId("saved").hidden = !draft.isSaved;
  byId("saved").textContent = `Signed, and saved among your downloads as ${TERMS.file_name}. Put that file in the ` +
    `inbox, beside ${TERMS.recording}. The next run makes it this night's result.`;
  byId("not-kept").hidden = storeDraft(draft);
}

function caption(event) {
  const [ifSeen, ifUnseen] = event.isIn ? ["Kept", "Not yet seen"]
    : event.isOffer ? ["Near miss, not added", "Near miss (press k to add it)"] : ["Deleted", "Deleted"];
  const state = event.isSeen ? ifSeen : ifUnseen;
  return `${state}: ${describe(event)}${isCounted(event) ? "" : ". It lies in time that is not counted"}`;
}

const goTo = (event) => (event ? showEvent(event, caption(event)) : show(middle_s(), width_s()));
const choose = (event) => show(middle_s(), width_s(), event, event ? caption(event) : "");

// The whole night is slow to draw, so it waits for a pause in the typing.
let overviewTimer;
function changeEdits(edits) {
  Object.assign(draft, { edits, isSaved: false });
  events = edited(edits);
  showFigures();
  clearTimeout(overviewTimer);
  overviewTimer = setTimeout(() => drawOverview(result(), view), OVERVIEW_DELAY_MS);
}

// Returns the event as it is afterwards.
function edit(event, changes) {
  const { id, onset_s, end_s, type, isIn } = { ...event, isIn: true, ...changes };
  changeEdits([...draft.edits, [id, onset_s, end_s, type, isIn]]);
  return events.find((other) => other.id === id);
}

function goOn(newOrder, backwards = false) {
  order = newOrder;
  if (order === "doubt") {
    const unseen = unseenInOrder(events);
    const place = unseen.findIndex((event) => event.id === view.event?.id);
    return goTo(unseen.at(place < 0 ? 0 : (place + (backwards ? -1 : 1)) % unseen.length));
  }
  const list = inTimeOrder(order === "time" ? presentEvents() : events.filter((event) => event.isOffer && !event.isIn));
  return goTo(list[nextInTime(list, backwards)]);
}

function decide(isIn) {
  if (chosenEvent()) edit(chosenEvent(), { isIn });
  return goOn(order);
}

function undo() {
  const [id] = draft.edits.at(-1);
  changeEdits(draft.edits.slice(0, -1));
  return goTo(events.find((event) => event.id === id));
}

async function setReviewing(isOpen) {
  draft.isOpen = isOpen;
  view.review = isOpen ? IN_PROGRESS : null;
  Object.assign(byId("result"), { value: 0, disabled: isOpen });
  byId("review").hidden = !isOpen;
  document.body.classList.toggle("reviewing", isOpen);
  showFigures();
  await chooseResult();
  if (!isOpen) return;
  view.event = null;
  await goOn(events.every((event) => event.isSeen) ? "time" : "doubt");
  byId("review").scrollIntoView();
}

function askForSignature() {
  const unseen = presentEvents().filter((event) => !event.isSeen).length;
  const rest = unseen ? ` That includes ${counting(unseen, "event")} that you have not seen, and the summary will say so.` : "";
  byId("signing-what").textContent = `You sign: ${indexText(figuresOf(presentEvents()))}.${rest}`;
  byId("signing").showModal();
}

const pointerTime = (pointer) => timeAt(pointer, "detail", view.from_s, view.to_s);
const pixelsPerSecond = () => (byId("detail").clientWidth - MARGIN.l - MARGIN.r) / width_s();

// The nearest end within reach, and the time of that event's other end. Where two meet, the chosen event's.
function gripAt(time_s) {
  const grips = events.filter((event) => event.isIn || event === chosenEvent())
    .flatMap((event) => [[event.onset_s, event.end_s], [event.end_s, event.onset_s]].map(([at_s, fixed_s]) =>
      ({ event, fixed_s, away_px: Math.abs(at_s - time_s) * pixelsPerSecond() })))
    .filter((grip) => grip.away_px <= GRIP_PX).sort((a, b) => a.away_px - b.away_px);
  return grips.find((grip) => grip.event === chosenEvent()) ?? grips[0];
}

let drag = null;
function draggedSpan(pointer) {
  const time_s = Math.min(Math.max(+pointerTime(pointer).toFixed(1), view.from_s), view.to_s);
  return { onset_s: Math.min(drag.fixed_s, time_s), end_s: Math.max(drag.fixed_s, time_s) };
}

function endDrag(pointer) {
  order = "time"; // whoever works with the mouse stays in this part of the night
  const [span, time_s] = [draggedSpan(pointer), pointerTime(pointer)];
  if (Math.abs(pointer.clientX - drag.from_px) < SHORTEST_DRAG_PX) {
    const under = events.filter((event) => event.onset_s <= time_s && time_s <= event.end_s);
    choose(under.find((event) => event.isIn) ?? under[0] ?? null);
  } else if (span.end_s - span.onset_s < SHORTEST_EVENT_S) {
    byId("caption").textContent = `Nothing was changed, since an event lasts at least ${SHORTEST_EVENT_S} s.`;
  } else {
    choose(edit(drag.event ?? { id: `drawn ${draft.edits.length}`, type: "hypopnea" }, span));
  }
}

const frame = byId("detail-frame");
frame.onpointerdown = (pointer) => {
  const time_s = pointerTime(pointer);
  if (!view.review || pointer.button !== 0 || time_s < view.from_s || time_s > view.to_s) return;
  drag = { fixed_s: +time_s.toFixed(1), ...gripAt(time_s), from_px: pointer.clientX };
  frame.setPointerCapture(pointer.pointerId);
};
frame.onpointermove = (pointer) => {
  frame.style.cursor = view.review && (drag?.event || gripAt(pointerTime(pointer))) ? "ew-resize" : "";
  if (!drag) return;
  const { onset_s, end_s } = draggedSpan(pointer);
  byId("drawn").hidden = false;
  byId("drawn").style.left = `${MARGIN.l + (onset_s - view.from_s) * pixelsPerSecond()}px`;
  byId("drawn").style.width = `${(end_s - onset_s) * pixelsPerSecond()}px`;
};
frame.onpointerup = frame.onpointercancel = (pointer) => {
  if (drag && pointer.type === "pointerup") endDrag(pointer);
  [drag, byId("drawn").hidden] = [null, true];
};

byId("start-review").onclick = () => setReviewing(true);
byId("stop-review").onclick = () => setReviewing(false);
byId("keep").onclick = () => decide(true);
byId("delete").onclick = () => decide(false);
byId("undo").onclick = undo;
byId("skip").onclick = (click) => goOn("doubt", click.shiftKey);
byId("next-near").onclick = (click) => goOn("near", click.shiftKey);
byId("start-over").onclick = () => {
  if (!confirm("Discard your changes to this night?")) return;
  changeEdits([]);
  view.event = null;
  goOn("doubt");
};
byId("comment").value = DATA.signed?.comment ?? "";
byId("sign").onclick = askForSignature;
byId("cancel-signing").onclick = () => byId("signing").close();
byId("signing").onsubmit = () => {
  saveReview(presentEvents(), byId("reviewer").value.trim(), byId("comment").value.trim());
  draft.isSaved = true;
  showFigures();
};
Object.assign(KEYS, { r: "start-review", k: "keep", d: "delete", delete: "delete", u: "undo", j: "skip", n: "next-near", s: "sign" });
Object.keys(DATA.type_colours).forEach((type, place) => {
  KEYS[place + 1] = type;
  byId(type).onclick = () => chosenEvent() && choose(edit(chosenEvent(), { type }));
});
window.resumeReview = () => draft.isOpen && setReviewing(true);
