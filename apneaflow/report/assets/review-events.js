"use strict";
// A review in progress is a start with a list of edits applied. This builds it, with the events that are on offer.

const SIGNED = DATA.review_starts.signed;
const SHORTEST_EVENT_S = TERMS.shortest_event_s ?? 2; // A child's event lasts two breaths, which the reviewer judges.
const TOUCHING_S = 0.001;
const overlap = (a, b) => Math.min(a.end_s, b.end_s) - Math.max(a.onset_s, b.onset_s) > TOUCHING_S;
const inTimeOrder = (list) => [...list].sort((a, b) => a.onset_s - b.onset_s);

// A start holds its events and marks itself, so that a draft stays whole when its night is scored again.
function startWith(events, marks, rule, began_as) {
  return {
    events: eventList(events).map((event) => [event.onset_s, event.end_s, event.type, "is_seen" in event && event.is_seen !== false]),
    marks: eventList(marks).map((mark) => [mark.onset_s, mark.end_s, mark.type ?? "estimated_wake"]),
    rule, began_as,
  };
}

// `offer` says why something that is not in the review is on offer.
const DIPS = Object.entries({ detected: TERMS.events, ...TERMS.near_misses }).flatMap(([offer, columns]) =>
  eventList(columns).map((dip) => ({ ...dip, offer, id: `${offer} ${dip.onset_s}` })));
const spanKey = (span) => `${span.onset_s.toFixed(2)} ${span.end_s.toFixed(2)}`;
const DIP_AT = new Map([...DIPS, ...eventList(primaryResult.events)].map((dip) => [spanKey(dip), dip]));

const FALLS = TERMS.falls ? rowsOf(TERMS.falls) : [];
const LEAST_DELAY_S = 5; // This is the value in detection/desaturations.py.
const OFFERED_FALL_PERCENT = 3; // No smaller fall confirms a hypopnea.
const [FALL_LAG_S, FALL_OFFER_S] = [10, 20]; // An offer ends this long before its fall is evident, and lasts this long.

// Finds the event that caused a fall, as detection/desaturations.py does. `events` are in time order.
function ownerOf(fall, events) {
  const last = events.findLast(({ onset_s, end_s }) =>
    Math.min((onset_s + end_s) / 2 + LEAST_DELAY_S, onset_s + TERMS.nadir_within_s) < fall.nadir_s);
  return last && fall.evident_s <= last.end_s + TERMS.nadir_within_s ? last : null;
}

// Returns the fall that an event has, or would have if it were added: 0 for none, and null where SpO2 is unknown.
function fallPercentOf(event, review) {
  const events = inTimeOrder([...review.present.filter((other) => other.id !== event.id), event]);
  const percents = FALLS.filter((fall) => ownerOf(fall, events) === event).map((fall) => fall.fall_percent);
  const after = HAS_SPO2.slice(Math.floor(event.end_s), Math.ceil(event.end_s + TERMS.nadir_within_s));
  return percents.length || sum(after) > after.length / 2 ? Math.max(0, ...percents) : null;
}

// Offers a hypopnea before each desaturation that none of these events accounts for.
function fallOffers(events) {
  const unowned = FALLS.filter((fall) => fall.fall_percent >= OFFERED_FALL_PERCENT && !ownerOf(fall, events));
  return unowned.map((fall) => {
    const wanted = { onset_s: fall.evident_s - FALL_LAG_S - FALL_OFFER_S, end_s: fall.evident_s - FALL_LAG_S };
    const end_s = Math.min(wanted.end_s, events.find((event) => overlap(event, wanted))?.onset_s ?? Infinity);
    return { id: `fall ${fall.nadir_s}`, offer: "fall", onset_s: Math.max(0, end_s - FALL_OFFER_S), end_s, type: "hypopnea" };
  }).filter((offer) => offer.end_s - offer.onset_s >= SHORTEST_EVENT_S);
}

// Builds the review from its edits, each of which is {start}, {event} or {mark}. An edit changes no other event.
function reviewAfter(edits) {
  const since = edits.slice(edits.findLastIndex((edit) => edit.start));
  const [{ start, page }, marks] = [since[0], new Uint8Array(SECONDS)];
  const atStart = start.events.map(([onset_s, end_s, type, isSeen], place) =>
    ({ id: `start ${place}`, onset_s, end_s, type, isIn: true, isSeen }));
  const offers = DIPS.filter((dip) => !atStart.some((event) => overlap(dip, event)));
  const events = new Map([...atStart, ...offers].map((event) => [event.id, event]));
  const markOut = ([onset_s, end_s, type]) => marks.fill(MARKS.indexOf(type), Math.max(0, Math.round(onset_s)), Math.round(end_s));
  start.marks.forEach(markOut);
  for (const { event, mark } of since) {
    if (event) events.set(event.id, { ...event, isSeen: true });
    if (mark) markOut(mark);
  }
  const time = reviewTime(marks, start);
  const falls = fallOffers(inTimeOrder(events.values())).filter((offer) => !events.has(offer.id));
  const every = [...events.values(), ...falls].map((event) => {
    const { drop, aasm_drop, sensor, confidence } = DIP_AT.get(spanKey(event)) ?? {};
    const isCounted = liesIn(event, event.isIn || !event.offer ? time.holdsEvents : time.counted);
    const style = !event.isIn ? (event.offer ? "near" : "deleted") : isCounted ? event.type : "uncounted";
    return { ...event, duration_s: event.end_s - event.onset_s, drop, aasm_drop, sensor, confidence, isCounted, style };
  });
  const present = inTimeOrder(every.filter((event) => event.isIn));
  const leftOut = every.filter((event) => !event.isIn && event.isCounted && !present.some((other) => overlap(event, other)));
  return { start, page, marks, time, present, leftOut, events: [...present, ...leftOut] };
}

// A calibration's wake is taken out at the start, unless that alone would hide the disease or leave no index.
function automaticStart() {
  const starts = [DATA.review_starts.estimated_wake, NO_SPANS].map((wake) => startWith(TERMS.events, wake, TERMS.hypopnea_rule, "automatic"));
  const [asleep, whole] = starts.map((start) => reviewAfter([{ start }])).map(({ present, time }) => figuresOf(present, time).grade);
  return starts[asleep !== whole && ["normal", "no index"].includes(asleep) ? 1 : 0];
}

const NO_SPANS = { onset_s: [] };
const STARTS = {
  automatic: automaticStart(),
  scorer: DATA.review_starts.has_scoring && startWith(DATA.reference, NO_SPANS, TERMS.scorers_rule, "scorer"),
  signed: SIGNED && startWith(SIGNED.events, SIGNED.marks, SIGNED.rule, SIGNED.began_as),
};

const unseenOf = (review) => review.events.filter((event) => event.isCounted && !event.isSeen);

// Returns the class as it is, and as it would be if all that is unseen went one way or the other.
function possibleGrades(review) {
  const seen = review.present.filter((event) => event.isSeen);
  const unseen = unseenOf(review).map((event) => ({ ...event, type: "hypopnea" })); // its type may change too
  const [lowest, present, highest] = [seen, review.present, [...seen, ...unseen]].map((events) => figuresOf(events, review.time).grade);
  return { lowest, present, highest };
}

// Lists what is unseen, the least certain first. Near misses lead while they could raise the class, and else come last.
function unseenInOrder(review) {
  const unseen = unseenOf(review);
  const events = unseen.filter((event) => event.isIn).sort((a, b) => (a.confidence ?? 1) - (b.confidence ?? 1));
  const offers = unseen.filter((event) => !event.isIn);
  const { present, highest } = possibleGrades(review);
  return present === highest ? [...events, ...offers] : [...offers, ...events];
}
