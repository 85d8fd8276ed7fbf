"use strict";
// Keeping a review: as a draft in the browser, and as the file that io/review.py reads.

const DRAFT_PREFIX = "apneaflow review ";
// Once a run has read the signed file, the page has another key, and begins from that file.
const SIGNED_VERSION = DATA.signed && [DATA.signed.at, DATA.signed.events.type.length];
const DRAFT_KEY = DRAFT_PREFIX + JSON.stringify([...DATA.night, TERMS.recording_id, TERMS.offset_s, SIGNED_VERSION]);
const emptyDraft = () => ({ edits: [], isOpen: false, isSaved: false });

function loadDraft() {
  try {
    return JSON.parse(localStorage.getItem(DRAFT_KEY)) ?? emptyDraft();
  } catch {
    return emptyDraft();
  }
}

function dropSavedDrafts() {
  for (const key of Object.keys(localStorage).filter((key) => key.startsWith(DRAFT_PREFIX))) {
    if (JSON.parse(localStorage.getItem(key)).isSaved) localStorage.removeItem(key);
  }
}

// False if the browser forbids storage, or has no room even without the drafts that are saved as files.
function storeDraft(draft) {
  for (const makeRoom of [() => {}, dropSavedDrafts]) {
    try {
      makeRoom();
      localStorage.setItem(DRAFT_KEY, JSON.stringify(draft));
      return true;
    } catch {
      continue;
    }
  }
  return false;
}

// As in io/tabular/spreadsheet.py, a quote stops a spreadsheet from running text as a formula.
function csvCell(value) {
  if (typeof value !== "string") return value ?? "";
  return `"${value.replace(/^[=+\-@\t\r]/, "'$&").replaceAll('"', '""')}"`;
}

function reviewText(events, reviewer, comment) {
  const ofTheNight = {
    reviewer, comment, signed_at: new Date().toISOString(), signed_events_per_hour: figuresOf(events).index,
    hypopnea_rule: TERMS.hypopnea_rule, recording_id: TERMS.recording_id,
  };
  const rows = inTimeOrder(events).map((event) =>
    [+(event.onset_s - TERMS.offset_s).toFixed(6), +event.duration_s.toFixed(6), event.type, event.isSeen]);
  // A night without events still has a row, for its signature.
  const lines = (rows.length ? rows : [[null, null, null, null]])
    .map((row) => [...row, ...Object.values(ofTheNight)].map(csvCell));
  const header = ["onset_s", "duration_s", "type", "is_seen", ...Object.keys(ofTheNight)];
  return [header, ...lines].map((cells) => `${cells.join(",")}\r\n`).join("");
}

function saveReview(events, reviewer, comment) {
  // Excel needs the byte order mark to see UTF-8.
  const file = new Blob(["\ufeff", reviewText(events, reviewer, comment)], { type: "text/csv" });
  Object.assign(document.createElement("a"), { href: URL.createObjectURL(file), download: TERMS.file_name }).click();
}
