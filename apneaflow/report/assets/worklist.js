"use strict";
// This sorts and filters the list of nights, and says how old it is.

const HOUR_MS = 3600e3;
const TIME_TO_RUN_MS = 2 * HOUR_MS; // A run that is due gets this long before the report is called out of date.
const ROWS = [...byId("nights").tBodies[0].rows];
const HEADINGS = [...byId("nights").tHead.rows[0].cells];
const localTime = (date) => date.toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });

// `sign` is 1 for ascending, and -1 for descending.
function sorted(heading, sign) {
  const collator = new Intl.Collator(undefined, { numeric: true });
  const keyed = ROWS.map((row) => {
    const text = row.cells[heading.cellIndex].textContent;
    if (text === "") return { row, key: NaN };
    if (!heading.classList.contains("text")) return { row, key: parseFloat(text) };
    return { row, key: DATA.ranks.includes(text) ? String(DATA.ranks.indexOf(text)) : text };
  });
  // A night without the figure goes last either way.
  keyed.sort(({ key: a }, { key: b }) => Number.isNaN(a) - Number.isNaN(b) ||
    sign * (typeof a === "string" ? collator.compare(a, b) : a - b || 0));
  return keyed.map(({ row }) => row);
}

function sortNights() {
  const heading = HEADINGS.find((cell) => cell.textContent === inAddress("sort"));
  const isDescending = inAddress("order") === "descending";
  for (const cell of HEADINGS) cell.ariaSort = cell !== heading ? null : isDescending ? "descending" : "ascending";
  if (heading) byId("nights").tBodies[0].replaceChildren(...sorted(heading, isDescending ? -1 : 1));
}

function filterNights() {
  const wanted = byId("search").value.trim().toLowerCase().split(/\s+/);
  for (const row of ROWS) {
    const texts = [...row.querySelectorAll(".name, .status, .grade")].map((cell) => cell.textContent.toLowerCase());
    row.hidden = !wanted.every((word) => texts.some((text) => text.includes(word))) || !row.matches(`tr${byId("show").value}`);
  }
  byId("count").textContent = `${ROWS.filter((row) => !row.hidden).length} of ${counting(ROWS.length, "night")}`;
}

function showAge() {
  const made = new Date(DATA.made_at);
  const hours = Math.floor((Date.now() - made) / HOUR_MS);
  const age = hours < 1 ? "under an hour" : hours < 48 ? `${hours} h` : `${Math.floor(hours / 24)} days`;
  byId("made").textContent = `${localTime(made)}, ${age} ago`;
  if (DATA.next_due && Date.now() - new Date(DATA.next_due) > TIME_TO_RUN_MS) {
    byId("overdue").hidden = false;
    byId("overdue").textContent = `This report is out of date: a run was due ${localTime(new Date(DATA.next_due))}. ` +
      "Reload the page, and if this stays, check that the schedule is running.";
  }
}

for (const heading of HEADINGS) {
  heading.onclick = () => {
    keepInAddress({ sort: heading.textContent, order: heading.ariaSort === "ascending" ? "descending" : "" });
    sortNights();
  };
}
for (const id of ["show", "search"]) {
  byId(id).value = inAddress(id);
  byId(id).oninput = () => {
    filterNights();
    keepInAddress({ [id]: byId(id).value });
  };
}
byId("list").onclick = ({ target }) => {
  if (target.href) target.hash = new URLSearchParams({ worklist: location.hash.slice(1) }); // The night's link back restores this view.
};
sortNights();
filterNights();
keepPlace(byId("list"));
showAge();
setInterval(showAge, 60e3);
