"use strict";
// This counts a review's hours and index. It follows evaluation/final.py, so that a run gives what the page showed.

const TERMS = DATA.signals.review;
const MARKS = [null, "marked_awake", "estimated_wake", "marked_unusable"]; // A mark's code is its place here. Code 0 is unmarked time.
const SECONDS = Math.floor(DATA.duration_s + 1e-6);

function secondsIn(spans) {
  const seconds = new Uint8Array(SECONDS);
  for (const { onset_s, end_s } of eventList(spans)) seconds.fill(1, onset_s, end_s);
  return seconds;
}

// Lists the runs of seconds that have the same code, other than 0.
function runsOf(codes) {
  const runs = [];
  codes.forEach((code, second) => {
    if (code && code !== codes[second - 1]) runs.push({ onset_s: second, code });
    if (code) runs.at(-1).end_s = second + 1;
  });
  return runs;
}

const HAS_SPO2 = secondsIn(TERMS.has_spo2);
const liesIn = ({ onset_s, end_s }, seconds) => [onset_s, (onset_s + end_s) / 2].some((time_s) => seconds[Math.floor(time_s)]);

// Works out which seconds count, from the code in `marks` of each. A review of a scoring starts from the scorer's time.
// Any other starts from the detector's, and under a named hypopnea rule it counts only the seconds with SpO2.
function reviewTime(marks, { rule, began_as }) {
  const scorers = began_as === "scorer" && TERMS.seconds.scorer;
  const [before, needsSpo2] = scorers ? [scorers, false] : [TERMS.seconds.automatic, rule];
  const [counted, holdsEvents] = [before.counted, before.holds_events].map((spans) =>
    secondsIn(spans).map((isIn, second) => isIn && !marks[second] && (!needsSpo2 || HAS_SPO2[second])));
  const possible = secondsIn(before.possible).map((isIn, second) => isIn && (!marks[second] || MARKS[marks[second]] === "marked_unusable"));
  const hours = sum(counted) / 3600;
  const isMostlyLost = sum(counted) < sum(possible) / 2;
  const neededHours = Math.max(TERMS.min_hours, isMostlyLost ? TERMS.min_hours_if_mostly_lost : 0);
  return {
    counted, holdsEvents, hours,
    noIndexReason: hours > 0 && hours >= neededHours ? null : `too little time is counted; an index needs ${neededHours} h`,
    noNormalReason: isMostlyLost ? "too little usable signal to call the night normal" : TERMS.no_normal_reason,
  };
}

const isGraded = (event) => TERMS.severity_counts_central || event.type !== "central_apnea";

function figuresOf(events, time) {
  const counted = events.filter((event) => event.isCounted);
  const graded = counted.filter(isGraded).length / time.hours;
  const severity = TERMS.severity_cuts && DATA.severities[TERMS.severity_cuts.filter((cut) => cut <= +graded.toFixed(9)).length];
  const reason = time.noIndexReason ?? (severity === "normal" ? time.noNormalReason : null);
  return reason ? { count: counted.length, reason, grade: "no index" }
    : { count: counted.length, index: counted.length / time.hours, grade: severity ?? "no class" };
}

function indexText(review) {
  const { index, grade, reason } = figuresOf(review.present, review.time);
  if (reason) return `no index: ${reason}`;
  const shown = index % 1 === 0.25 ? index - 0.01 : index; // Python rounds this tie down, to the even digit.
  const cut = TERMS.severity_cuts?.find((limit) => +index.toFixed(9) < limit && +shown.toFixed(1) === limit);
  return `${DATA.review_index_name} ${shown.toFixed(1)}, ${grade}${cut ? ` (just under ${cut})` : ""}`;
}
