"use strict";
// The events of a review in progress, and their index. They are the starting events with a list of edits applied.

const TERMS = DATA.signals.review;
const TOUCHING_S = 0.001;
const overlap = (a, b) => Math.min(a.end_s, b.end_s) - Math.max(a.onset_s, b.onset_s) > TOUCHING_S;
const inTimeOrder = (list) => [...list].sort((a, b) => a.onset_s - b.onset_s);

// An event `isIn` the review or left out. `isOffer` marks a near miss, which is left out until it is added.
function startingEvents() {
  const detected = eventList(TERMS.events ?? primaryResult.events, () => null);
  const offers = eventList(TERMS.near_misses, () => null);
  const own = DATA.signed ? eventList(DATA.signed.events, () => null) : detected;
  const withEvidence = (event) => ({ ...detected.find((other) => other.onset_s === event.onset_s), ...event });
  const isFree = (event) => !own.some((other) => overlap(event, other));
  return [
    ...own.map((event) => ({ ...withEvidence(event), isIn: true, isSeen: DATA.signed ? event.is_seen !== false : false })),
    // What the signed review left out can be taken back.
    ...(DATA.signed ? detected.filter(isFree).map((event) => ({ ...event, isIn: false, isSeen: true })) : []),
    ...offers.filter(isFree).map((event) => ({ ...event, isIn: false, isSeen: false, isOffer: true })),
  ].map((event) => ({ ...event, id: event.onset_s }));
}

const STARTING_EVENTS = startingEvents();

// An edit is [id, onset_s, end_s, type, isIn]. An event that is drawn over others takes their place.
function edited(edits) {
  const events = new Map(STARTING_EVENTS.map((event) => [event.id, { ...event }]));
  for (const [id, onset_s, end_s, type, isIn] of edits) {
    const before = events.get(id);
    const event = { ...before, id, onset_s, end_s, duration_s: end_s - onset_s, type, isIn, isSeen: true };
    const isWhereItWas = before?.isIn && before.onset_s === onset_s && before.end_s === end_s;
    for (const other of isIn && !isWhereItWas ? events.values() : []) {
      if (overlap(event, other)) Object.assign(other, { isIn: false, isSeen: true });
    }
    events.set(id, event);
  }
  return [...events.values()].map((event) => ({ ...event, style: event.isIn ? event.type : event.isOffer ? "near" : "deleted" }));
}

const IS_COUNTED_SECOND = new Uint8Array(Math.floor(DATA.duration_s + 1e-6)).fill(1);
TERMS.not_counted.onset_s.forEach((first, i) => IS_COUNTED_SECOND.fill(0, first, first + TERMS.not_counted.duration_s[i]));

// The next three follow evaluation/final.py, so that the run gives the index that the page showed.
const isCounted = (event) =>
  [event.onset_s, event.onset_s + event.duration_s / 2].some((time_s) => IS_COUNTED_SECOND[Math.floor(time_s)]);
const isGraded = (event) => TERMS.severity_counts_central || event.type !== "central_apnea";

function figuresOf(events) {
  const counted = events.filter(isCounted);
  const graded = counted.filter(isGraded).length / TERMS.hours;
  const severity = TERMS.severity_cuts && DATA.severities[TERMS.severity_cuts.filter((cut) => cut <= +graded.toFixed(9)).length];
  const reason = TERMS.no_index_reason ?? (severity === "normal" ? TERMS.no_normal_reason : null);
  return reason ? { count: counted.length, reason, grade: "no index" }
    : { count: counted.length, index: counted.length / TERMS.hours, grade: severity ?? "no class" };
}

function indexText({ index, grade, reason }) {
  if (reason) return `no index: ${reason}`;
  const shown = index % 1 === 0.25 ? index - 0.01 : index; // Python rounds this tie down, to the even digit
  const cut = TERMS.severity_cuts?.find((own) => +index.toFixed(9) < own && +shown.toFixed(1) === own);
  return `${DATA.index_name} ${shown.toFixed(1)}, ${grade}${cut ? ` (just under ${cut})` : ""}`;
}

// The class as it is, and as it would be if all that is unseen went one way or the other.
function possibleGrades(events) {
  const asGraded = (event) => (event.isSeen ? event : { ...event, type: "hypopnea" }); // its type may change too
  return {
    lowest: figuresOf(events.filter((event) => event.isIn && event.isSeen)).grade,
    present: figuresOf(events.filter((event) => event.isIn)).grade,
    highest: figuresOf(events.filter((event) => event.isIn || !event.isSeen).map(asGraded)).grade,
  };
}

// The least certain first. Near misses lead while they could raise the class, and else come last.
function unseenInOrder(events) {
  const unseen = events.filter((event) => !event.isSeen);
  const own = unseen.filter((event) => event.isIn).sort((a, b) => (a.confidence ?? 1) - (b.confidence ?? 1));
  const offers = unseen.filter((event) => !event.isIn);
  const { present, highest } = possibleGrades(events);
  return present === highest ? [...own, ...offers] : [...offers, ...own];
}
