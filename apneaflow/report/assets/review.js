"use strict";
// This runs the review's panel and its keys.

const OVERVIEW_DELAY_MS = 1000;
const WHY_OFFERED = { detected: "found by the detector", rejected: "rejected by the hypopnea rule", near: "just under the threshold" };
readDraft();
let review = reviewOfDraft();
// The review goes on to the next event by "doubt", by "time", or through the "near" misses.
let order = inAddress("order") || "doubt";
let tool = "events"; // A drag edits "events", makes the mark of this name, or gives time "back".
let drag = null;

const chosenEvent = () => review.events.find((event) => event.id === view.event?.id);
const hoursText = (hours) => `${hours.toFixed(2)} h`;
const IN_PROGRESS = {
  person: "review",
  step: (_, backwards) => goOn("time", backwards),
  lanes: () => [
    ...(DATA.reference ? [{ name: DATA.reference_name, spans: eventList(DATA.reference, () => "detected") }] : []),
    { name: "<b>seen</b>", spans: review.present.filter((event) => event.isSeen) },
    { name: "<b>not yet seen</b>", spans: review.present.filter((event) => !event.isSeen) },
    { name: "not in the review", spans: review.leftOut },
    { name: "time not counted", spans: timeNotCounted() },
  ],
};

function timeNotCounted() {
  const codes = review.marks.map((code, second) => code || (review.time.counted[second] ? 0 : MARKS.length));
  return runsOf(codes).map((run) => ({ ...run, style: MARKS[run.code] ?? "uncounted" }));
}

// The page cannot know of events that it does not offer, so this says how many of them would change the class.
function beyondOffers() {
  const graded = review.present.filter((event) => event.isCounted && event.isSeen && isGraded(event)).length + unseenOf(review).length;
  const next = TERMS.severity_cuts.findIndex((cut) => cut > +(graded / review.time.hours).toFixed(9));
  const missing = Math.ceil(+(TERMS.severity_cuts[next] * review.time.hours).toFixed(9)) - graded;
  return next < 0 ? "" : ` To be ${DATA.severities[next + 1]}, it needs at least ${counting(missing, "event")} beyond the offers.`;
}

// Returns whether the class is certain, and a sentence about it.
function outlook() {
  if (TERMS.unsearched) return [false, `Look through the signals for events that are not offered: ${TERMS.unsearched}.`];
  if (!TERMS.severity_cuts || review.time.noIndexReason) return [false, ""];
  const { lowest, highest } = possibleGrades(review);
  const wake = DATA.review_index_name === "REI" ? " Time awake can change the class too." : "";
  if (lowest !== highest) return [false, `With what is still unseen, the result could be anything from ${lowest} to ${highest}.${wake}`];
  const unknown = beyondOffers() + wake;
  return [!unknown, `What is on offer can no longer change the class.${unknown}`];
}

function countText() {
  const { count } = figuresOf(review.present, review.time);
  const uncounted = review.present.length - count;
  return `${counting(count, "event")} in ${hoursText(review.time.hours)}${uncounted ? `, and ${uncounted} in time that is not counted` : ""}.`;
}

function showNotice(id, text) {
  Object.assign(byId(id), { textContent: text || "", hidden: !text });
}

function showNotices() {
  const content = contentOf(review);
  const isWaiting = draft.signed && !hasBeenRead(draft.signed);
  const isSaved = isWaiting && content === draft.signed.content;
  const isUnsigned = !isSaved && (isWaiting || content !== FIRST_CONTENT);
  const saved = isSaved && `${draft.signed.by} signed ${indexText(review)}, but no run has read that yet. ` +
    `Put the download ${draft.signed.fileName} in the inbox, beside ${TERMS.recording}.` +
    (draft.signed.fileName === TERMS.file_name ? "" : " If a manifest names the earlier review, name this one there.");
  const unsigned = isUnsigned && `You have changes to this night that are not signed: ${indexText(review)}. Press r to go on.`;
  const elsewhere = !SIGNED && hasUnsignedDraftElsewhere() &&
    "This browser has an unsigned review of this recording under another rule, folder or release. It is not used here.";
  for (const button of document.querySelectorAll(".headline [data-start]")) button.hidden = isSaved || isUnsigned;
  showNotice("saved", saved);
  showNotice("draft", [saved, unsigned, elsewhere].filter(Boolean).join(" "));
  showNotice("review-warning", !isDraftKept ? "This browser does not keep your work. Sign and save before you leave the page."
    : isUnsigned && review.page !== PAGE_VERSION && "A run has scored this night, or read a signature, since this review began. Go on, or begin again.");
}

function showWhatIsSigned() {
  const unseen = unseenOf(review).filter((event) => event.isIn).length;
  const unmarked = () => reviewAfter([{ start: { ...review.start, marks: [], events: review.present.map((e) => [e.onset_s, e.end_s, e.type]) } }]);
  byId("signing-what").textContent = [
    `You sign: ${indexText(review)}. It has ${countText()}`,
    review.marks.some(Boolean) && `If the marked time counted, it would be ${indexText(unmarked())}.`,
    unseen && `You have not seen ${unseen} of the events. They count, and the summary will say so.`,
  ].filter(Boolean).join(" ");
}

function showFigures() {
  const unseen = unseenOf(review);
  const unseenEvents = unseen.filter((event) => event.isIn).length;
  const [isSettled, text] = outlook();
  byId("review-index").textContent = indexText(review);
  byId("review-progress").textContent = `${countText()} Unseen: ${counting(unseenEvents, "event")}, ${counting(unseen.length - unseenEvents, "near miss", "near misses")}.`;
  Object.assign(byId("review-outlook"), { textContent: text, className: isSettled ? "settled" : "" });
  byId("undo").disabled = draft.done < 2;
  byId("redo").disabled = draft.done === draft.edits.length;
  if (byId("signing").open) showWhatIsSigned();
  showNotices();
}

function caption(event) {
  const desaturation_percent = fallPercentOf(event, review);
  if (event.offer === "fall" && !event.isIn) {
    return `Near miss, ${event.isSeen ? "not added: " : ""}a fall of SpO2 by ${+desaturation_percent?.toFixed(1)}% without an event. ` +
      "If you see a dip before it, drag over that, or press k to add the shaded time.";
  }
  const offered = event.isSeen ? "Near miss, not added" : `Near miss, ${WHY_OFFERED[event.offer]} (k adds it)`;
  const state = event.isIn ? (event.isSeen ? "Kept" : "Not yet seen") : event.offer ? offered : "Deleted";
  const facts = describe({ ...event, desaturation_percent }, TERMS.hypopnea_rule);
  return `${state}: ${facts}${event.isCounted ? "" : ". It lies in time that is not counted"}`;
}

function goTo(event) {
  byId("review").scrollIntoView();
  return event ? showEvent(event, caption(event)) : choose(null);
}

const choose = (event) => show(middle_s(), width_s(), event, event ? caption(event) : "");

// The whole night is slow to draw, so it waits for a pause in the typing.
let overviewTimer;
function setReview(changed, delay_ms = OVERVIEW_DELAY_MS) {
  review = changed;
  showFigures();
  clearTimeout(overviewTimer);
  overviewTimer = setTimeout(() => drawOverview(result(), view), delay_ms);
}

// Changes an event, and returns it as it is afterwards.
function edit(event, changes) {
  const { id, onset_s, end_s, type, isIn, offer } = { ...event, isIn: true, ...changes };
  setReview(addEdit({ event: { id, onset_s, end_s, type, isIn, offer } }));
  return review.events.find((other) => other.id === id);
}

function markTime({ onset_s, end_s }) {
  const before = review.time.hours;
  setReview(addEdit({ mark: [onset_s, end_s, tool === "back" ? null : tool] }), 0);
  const what = tool === "back" ? "has no mark now" : `is ${words(tool)}`;
  const change = before === review.time.hours ? "has not changed" : `was ${hoursText(before)}, and is ${hoursText(review.time.hours)}`;
  return show(middle_s(), width_s(), null, `${clockTime(onset_s)} to ${clockTime(end_s)} ${what}. The counted time ${change}.`);
}

function dropDrag() {
  [drag, byId("drawn").hidden] = [null, true];
}

function setTool(name) {
  dropDrag();
  tool = name === tool ? "events" : name;
  for (const button of document.querySelectorAll("[data-tool]")) button.ariaPressed = button.dataset.tool === tool;
}

function goOn(newOrder, backwards = false) {
  order = newOrder;
  keepInAddress({ order });
  if (order === "doubt") {
    const unseen = unseenInOrder(review);
    const place = unseen.findIndex((event) => event.id === view.event?.id);
    if (!unseen.length) return show(middle_s(), width_s(), null, "You have seen all that is on offer in the counted time.");
    return goTo(unseen.at(place < 0 ? 0 : (place + (backwards ? -1 : 1)) % unseen.length));
  }
  const list = order === "time" ? review.present.filter((event) => event.isCounted) : inTimeOrder(review.leftOut.filter((event) => event.offer));
  return goTo(list[nextInTime(list, backwards)]);
}

const onChosen = (action) => () => (chosenEvent() ? action(chosenEvent()) : tell("No event is chosen. Click one, or press j or e."));
const decide = (isIn) => onChosen((event) => {
  edit(event, { isIn });
  return goOn(order);
});

// Undoes an edit if `step` is -1 or redoes one if it is 1, and shows the place that has changed.
function undo(step) {
  setReview(changeDraft(() => (draft.done = clamp(draft.done + step, 1, draft.edits.length))));
  const { event, mark } = draft.edits[step < 0 ? draft.done : draft.done - 1] ?? {};
  const changed = review.events.find((other) => other.id === event?.id);
  if (mark || (event && !changed)) return show(mark?.[0] ?? event.onset_s, width_s(), null, step < 0 ? "Undone." : "Redone.");
  return goTo(changed);
}

async function setReviewing(isOpen) {
  view.review = isOpen ? IN_PROGRESS : null;
  keepInAddress({ review: isOpen && "open" });
  Object.assign(byId("result"), { value: 0, disabled: isOpen });
  byId("review").hidden = !isOpen;
  document.body.classList.toggle("reviewing", isOpen);
  setTool("events");
  await chooseResult();
  if (isOpen) byId("review").scrollIntoView();
}

async function startReview() {
  if (view.review) return byId("review").scrollIntoView();
  await setReviewing(true);
  return goOn(unseenOf(review).length ? "doubt" : "time");
}

async function beginAgain(start) {
  setReview(addEdit(startEdit(start)), 0);
  view.event = null;
  await (view.review ? goOn("doubt") : startReview());
  if (draft.done > 2) tell("The review has begun again. Undo brings back what you had.");
}

function sign() {
  const signature = { reviewer: byId("reviewer").value.trim(), comment: byId("comment").value.trim(), signed_at: new Date().toISOString() };
  // A later signature has its time in its name, or the browser would rename it and the first could be taken for it.
  const stamp = SIGNED || draft.signed ? `_${signature.signed_at.replace(/\D/g, "").slice(0, 14)}` : "";
  const fileName = TERMS.file_name.replace(/\.csv$/, `${stamp}.csv`);
  saveReview(review, signature, fileName);
  const signed = { at: signature.signed_at, by: signature.reviewer, fileName, content: contentOf(review), page: PAGE_VERSION };
  setReview(changeDraft(() => {
    draft.edits = doneEdits();
    draft.signed = { ...signed, history: historyOfDraft() };
  }));
  byId("signing").firstElementChild.reset(); // The next to sign may be someone else.
  redraw();
}

// Another tab may have changed the draft, also while this page waited behind Back.
function followDraft() {
  const before = JSON.stringify(draft);
  readDraft();
  if (JSON.stringify(draft) === before) return showNotices();
  const startBefore = JSON.stringify(review.start);
  setReview(reviewOfDraft());
  return view.review && choose(JSON.stringify(review.start) === startBefore ? chosenEvent() : null);
}

for (const moment of ["storage", "focus", "pageshow"]) addEventListener(moment, followDraft);
addEventListener("beforeunload", (leaving) => !isDraftKept && !draft.isSaved && leaving.preventDefault());
for (const button of document.querySelectorAll("[data-start]")) button.onclick = () => beginAgain(STARTS[button.dataset.start]);
for (const button of document.querySelectorAll("[data-tool]")) {
  button.onclick = () => {
    setTool(button.dataset.tool);
    if (tool === "events") byId("review").scrollIntoView();
    else tell("Drag over the signals, or scroll up and drag over the whole night.");
  };
}
byId("start-review").onclick = startReview;
byId("stop-review").onclick = () => setReviewing(false);
byId("keep").onclick = decide(true);
byId("delete").onclick = decide(false);
byId("undo").onclick = () => undo(-1);
byId("redo").onclick = () => undo(1);
byId("skip").onclick = (click) => goOn("doubt", click.shiftKey);
byId("next-near").onclick = (click) => goOn("near", click.shiftKey);
byId("sign").onclick = () => {
  showWhatIsSigned();
  byId("signing").showModal();
};
byId("cancel-signing").onclick = () => byId("signing").close();
byId("signing").onsubmit = sign;
Object.assign(KEYS, {
  r: "start-review", k: "keep", d: "delete", delete: "delete", j: "skip", n: "next-near", s: "sign",
  u: "undo", "ctrl+z": "undo", y: "redo", "ctrl+y": "redo", "ctrl+shift+z": "redo",
  escape: "tool-events", w: "tool-marked_awake", x: "tool-marked_unusable", g: "tool-back",
});
Object.keys(DATA.type_colours).forEach((type, place) => {
  KEYS[place + 1] = type;
  byId(type).onclick = onChosen((event) => choose(edit(event, { type })));
});
showFigures();

window.resumeReview = async (onset_s) => {
  await setReviewing(true);
  await choose(review.events.find((event) => event.onset_s === onset_s));
};
