"use strict";
// This saves a review as the file that io/review.py reads.

// As in io/tabular/spreadsheet.py, a quote stops a spreadsheet from running text as a formula.
function csvCell(value) {
  if (typeof value !== "string") return value ?? "";
  return `"${value.replace(/^[=+\-@\t\r]/, "'$&").replaceAll('"', '""')}"`;
}

function reviewRows(review) {
  const marks = runsOf(review.marks).map((run) => ({ ...run, type: MARKS[run.code] }));
  return [...review.present, ...marks].map(({ onset_s, end_s, type, isSeen }) =>
    [+(onset_s - TERMS.offset_s).toFixed(6), +(end_s - onset_s).toFixed(6), type, isSeen]);
}

// `signature` has the columns reviewer, comment and signed_at.
function saveReview(review, signature, fileName) {
  const ofTheNight = {
    ...signature, signed_events_per_hour: figuresOf(review.present, review.time).index,
    hypopnea_rule: review.start.rule, recording_id: TERMS.recording_id, began_as: review.start.began_as,
  };
  const rows = reviewRows(review);
  // A night without events still has a row, for its signature.
  const lines = (rows.length ? rows : [[null, null, null, null]])
    .map((row) => [...row, ...Object.values(ofTheNight)].map(csvCell));
  const header = ["onset_s", "duration_s", "type", "is_seen", ...Object.keys(ofTheNight)];
  // Excel needs the byte order mark to see UTF-8.
  const file = new Blob(["\ufeff", ...[header, ...lines].map((cells) => `${cells.join(",")}\r\n`)], { type: "text/csv" });
  Object.assign(document.createElement("a"), { href: URL.createObjectURL(file), download: fileName }).click();
}
