"use strict";
// This keeps a review's draft in the browser. All tabs of a page share one, so it is read anew before each change.

const DRAFT_PREFIX = "apneaflow review ";
// A draft belongs to one results folder and hypopnea rule.
const DRAFT_KEY = DRAFT_PREFIX + JSON.stringify([TERMS.recording_id, location.pathname, TERMS.hypopnea_rule, TERMS.offset_s]);
// This version changes once a run has read a signature or another scoring, or has found other events or other time.
const PAGE_VERSION = [SIGNED?.at, STARTS.automatic.marks, ...[SIGNED?.events, TERMS.events, DATA.reference, TERMS.seconds.automatic.counted]
  .map((spans) => spans && [sum(spans.onset_s), sum(spans.duration_s)])].join();
const startEdit = (start) => ({ start, page: PAGE_VERSION });
const FIRST_EDIT = startEdit(STARTS.signed ?? STARTS.automatic);

// The first edit is the start that the page had. The edits after the first `done` are undone, and can be redone.
// `signed` is the draft's last signature, and `isSaved` says that it holds no later edit, not even an undone one.
const emptyDraft = () => ({ edits: [FIRST_EDIT], done: 1 });
let draft = emptyDraft();
let isDraftKept = true;
const doneEdits = () => (draft.done > 1 || draft.signed ? draft.edits.slice(0, draft.done) : [FIRST_EDIT]);
const reviewOfDraft = () => reviewAfter(doneEdits());
const historyOfDraft = () => JSON.stringify([draft.done, draft.edits.length, draft.edits.at(-1)]);
const contentOf = (review) => JSON.stringify([indexText(review), review.start.rule, reviewRows(review)]);
const FIRST_CONTENT = contentOf(reviewAfter([FIRST_EDIT]));

// Tells whether a run has read the file with this signature, or a later one.
const hasBeenRead = (signed) => SIGNED && signed.page !== PAGE_VERSION && !(Date.parse(SIGNED.at) < Date.parse(signed.at));

// Reads only the drafts whose keys are wanted, since all together may be megabytes.
function storedDrafts(isWanted) {
  try {
    const keys = Object.keys(localStorage).filter((key) => key.startsWith(DRAFT_PREFIX) && isWanted(key));
    return keys.map((key) => [key, JSON.parse(localStorage.getItem(key))]);
  } catch {
    return []; // The browser forbids storage.
  }
}

function readDraft() {
  if (!isDraftKept) return; // This tab has the only copy.
  const [, stored] = storedDrafts((key) => key === DRAFT_KEY)[0] ?? [];
  draft = stored && !(stored.isSaved && hasBeenRead(stored.signed)) ? stored : emptyDraft();
}

function hasUnsignedDraftElsewhere() {
  const others = storedDrafts((key) => key !== DRAFT_KEY && key.includes(TERMS.recording_id));
  // An earlier release's draft has no `done`.
  return others.some(([, { isSaved, done, edits }]) => !isSaved && (done ? done > 1 : edits.length));
}

function dropSavedDrafts() {
  for (const [key, stored] of storedDrafts(() => true)) if (stored.isSaved) localStorage.removeItem(key);
}

// Returns false if the browser forbids storage, or has no room even without the drafts that are saved as files.
function storeDraft() {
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

// Changes and stores the draft, and returns the review as it is afterwards.
function changeDraft(change) {
  readDraft();
  change();
  draft.isSaved = draft.signed?.history === historyOfDraft();
  isDraftKept = storeDraft();
  return reviewOfDraft();
}

function addEdit(edit) {
  return changeDraft(() => {
    draft.edits = [...doneEdits(), edit];
    draft.done = draft.edits.length;
  });
}
