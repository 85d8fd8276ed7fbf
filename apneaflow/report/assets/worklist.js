"use strict";
// Sorting and filtering the list of nights, and saying how old it is.

const HOUR_MS = 3600e3;
const TIME_TO_RUN_MS = 2 * HOUR_MS;
const rows = () => [...byId("nights").tBodies[0].rows];
const localTime = (date) => date.toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });

function sortNights(heading) {
  const sign = heading.ariaSort === "ascending" ? -1 : 1;
  for (const other of heading.parentNode.children) other.ariaSort = null;
  heading.ariaSort = sign > 0 ? "ascending" : "descending";
  const collator = new Intl.Collator(undefined, { numeric: true });
  const keyed = rows().map((row) => {
    const text = row.cells[heading.cellIndex].textContent;
    if (text === "") return { row, key: NaN };
    if (!heading.classList.contains("text")) return { row, key: parseFloat(text) };
    return { row, key: DATA.ranks.includes(text) ? String(DATA.ranks.indexOf(text)) : text };
  });
  // A night without the figure goes last either way.
  keyed.sort(({ key: a }, { key: b }) => Number.isNaN(a) - Number.isNaN(b) ||
    sign * (typeof a === "string" ? collator.compare(a, b) : a - b || 0));
  byId("nights").tBodies[0].replaceChildren(...keyed.map(({ row }) => row));
}

function filterNights() {
  const wanted = byId("search").value.trim().toLowerCase();
  for (const row of rows()) {
    const isFound = [...row.cells].some((cell) => cell.textContent.toLowerCase().includes(wanted));
    row.hidden = !isFound || !row.matches(`tr${byId("show").value}`);
  }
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

for (const heading of byId("nights").tHead.rows[0].cells) heading.onclick = () => sortNights(heading);
byId("search").oninput = byId("show").onchange = filterNights;
showAge();
setInterval(showAge, 60e3);
