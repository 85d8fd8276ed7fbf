"use strict";
// This draws the two plots of a night's page. What they show is decided in night.js.

const STAGE_ROWS = { wake: 4, rem: 3, n1: 2, n2: 1, nrem: 1, sleep: 1, n3: 0 };
const MARGIN = { l: 125, r: 15, t: 26, b: 24 };
const [ROW_GAP, LANE, LOWEST_ROW] = [6, 13, 24];
const LETTER_PX = 7;
const LEGEND = { orientation: "h", x: 0, y: 1, yanchor: "bottom", itemclick: false, itemdoubleclick: false };
const KINDS = {
  agreed: { name: "agreed", color: COLOUR.blue },
  missed: { name: "missed", color: COLOUR.red },
  extra: { name: "false alarm", color: COLOUR.purple },
  detected: { name: "not compared", color: COLOUR.grey },
  ...Object.fromEntries(Object.entries(DATA.type_colours).map(([type, color]) => [type, { name: type.split("_")[0], color }])),
  near: { name: "near miss", color: "#DDCC77" },
  deleted: { name: "deleted", color: "#dddddd" },
  uncounted: { name: "not counted", color: "#b5b5b5" },
  desaturation: { color: COLOUR.green },
  mark: { color: "#777777" },
  restless: { name: "restless", color: "#e6dcc3" },
  unusable: { name: "unusable", color: "#c8c8c8" },
  marked_unusable: { name: "marked unusable", color: "#666666" },
  marked_awake: { name: "marked awake", color: "#CC79A7" },
  estimated_wake: { name: "estimated wake", color: "#ecd0e0" },
};
const TICK_STEPS_S = [5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600, 86400];
const START_S = (DATA.start_time ?? "0").split(":").reduce((total, part) => 60 * total + Number(part), 0);

const clockTime = (time_s) => new Date(1000 * Math.round(START_S + time_s)).toISOString().slice(11, 19);
const styleOf = (span) => span.style ?? (span.type && !byId("by-agreement")?.checked ? span.type : span.kind);
const primaryResult = DATA.results.find((result) => result.detector);
// Returns the time under a pointer in the plot `id`, which shows `from_s` to `to_s`.
function timeAt(pointer, id, from_s, to_s) {
  const { left, width } = byId(id).getBoundingClientRect();
  return from_s + ((to_s - from_s) * (pointer.clientX - left - MARGIN.l)) / (width - MARGIN.l - MARGIN.r);
}

function timeAxis(from_s, to_s) {
  const step_s = TICK_STEPS_S.find((tick_s) => (to_s - from_s) / tick_s <= 9) ?? TICK_STEPS_S.at(-1);
  const times_s = [];
  for (let time_s = Math.ceil((START_S + from_s) / step_s) * step_s - START_S; time_s <= to_s; time_s += step_s) {
    times_s.push(time_s);
  }
  return {
    range: [from_s, to_s], tickvals: times_s,
    ticktext: times_s.map((time_s) => clockTime(time_s).slice(0, step_s < 60 ? 8 : 5)),
  };
}

// Unpacks a part of a signal. See page_signals.py for the packing.
function slice(series, from_s, to_s) {
  const decode = (text) => Uint8Array.from(atob(text), (char) => char.charCodeAt(0)).buffer;
  series.values ??= new Int8Array(decode(series.bytes));
  series.factors ??= new Float32Array(decode(series.scales));
  const x = [], y = [];
  const stop = Math.min(series.values.length, to_s * series.rate_hz + 2);
  for (let i = Math.max(0, Math.floor(from_s * series.rate_hz) - 1); i < stop; i++) {
    const byte = series.values[i];
    x.push(i / series.rate_hz + (series.rate_hz <= 1 ? 0.5 : 0));
    y.push(byte === -128 ? null : byte * series.factors[Math.floor(i / series.block)] + series.offset);
  }
  return { x, y };
}

const rowsOf = (columns) =>
  Object.values(columns)[0].map((_, i) => Object.fromEntries(Object.entries(columns).map(([name, values]) => [name, values[i]])));
const eventList = (columns, kindOf = () => null) =>
  rowsOf(columns).map((row, i) => ({ ...row, end_s: row.onset_s + row.duration_s, kind: kindOf(i) }));
const STAGES = eventList(DATA.stages);
const MASKS = eventList(DATA.masks, (i) => (DATA.masks.reason[i] === "restless" ? "restless" : "unusable"));

// Lists a result's events. A detector's are marked by whether the scorer agrees, and a person's are not.
function eventsOf(result) {
  const kindOf = (i) => (result.partners?.[i] == null ? "detected" : result.partners[i] < 0 ? "extra" : "agreed");
  return eventList(result.events, kindOf).map((event) => (result.person ? { ...event, style: event.type } : event));
}

function scoredEvents(result) {
  const matched = new Set(result.partners ?? []);
  return DATA.reference ? eventList(DATA.reference, (i) => (matched.has(i) ? "agreed" : "missed")) : [];
}

// Lists the events that a calibration left out as awake. The tables lack them, but the review's terms do not.
function inEstimatedWake(result) {
  const every = DATA.is_sleep_estimated && result === primaryResult && DATA.signals?.review?.events;
  if (!every) return [];
  const kept = new Set(result.events.onset_s);
  return eventList(every).filter((event) => !kept.has(event.onset_s)).map((event) => ({ ...event, style: "uncounted" }));
}

// A review in progress has its own lanes, and a person's events stand alone.
// A detector's have the scorer's above them, and a lane for each channel.
function eventLanes(result) {
  if (result.person) {
    const personsLanes = result.lanes?.() ?? [{ name: `<b>${result.person}</b>`, spans: eventsOf(result) }];
    const marks = result.person === "review" && !result.lanes ? eventList(DATA.review_starts.signed.marks) : [];
    return marks.length ? [...personsLanes, { name: "taken out", spans: marks.map((mark) => ({ ...mark, style: mark.type })) }] : personsLanes;
  }
  const channelLanes = DATA.results.filter((other) => other.detector === result.detector).map((other) => ({
    name: other === result ? `<b>${words(other.channel)}</b>` : words(other.channel),
    spans: [...MASKS.filter((mask) => mask.channel === other.channel), ...inEstimatedWake(other), ...eventsOf(other)],
  }));
  return [...(DATA.reference ? [{ name: DATA.reference_name, spans: scoredEvents(result) }] : []), ...channelLanes];
}

function lanes(result) {
  const marks = [
    ["desaturations", DATA.desaturations, (i) => (DATA.desaturations.is_counted[i] === false ? "uncounted" : "desaturation")],
    ["arousals", DATA.arousals, () => "mark"], ["movement", DATA.signals?.movements, () => "mark"],
  ].filter(([, spans]) => spans?.onset_s.length);
  return [...eventLanes(result), ...marks.map(([name, spans, kindOf]) => ({ name, spans: eventList(spans, kindOf) }))];
}

function laneTraces(allLanes, from_s, to_s, shortest_s) {
  return Object.entries(KINDS).flatMap(([kind, { name, color }]) => {
    const bars = allLanes.flatMap((lane, row) => lane.spans
      .filter((span) => styleOf(span) === kind && span.end_s > from_s && span.onset_s < to_s)
      .map((span) => ({ ...span, row })));
    // One filled outline for all bars of a kind draws far faster than a bar each.
    const x = bars.flatMap(({ onset_s, end_s }) => {
      const [left, right] = [onset_s, Math.max(end_s, onset_s + shortest_s)];
      return [left, right, right, left, left, null];
    });
    const y = bars.flatMap(({ row }) => [row - 0.36, row - 0.36, row + 0.36, row + 0.36, row - 0.36, null]);
    const trace = { x, y, name, showlegend: !!name, mode: "none", fill: "toself", fillcolor: color, hoverinfo: "skip" };
    return bars.length ? [trace] : [];
  });
}

const laneAxis = (allLanes) => ({
  tickvals: allLanes.map((_, row) => row), ticktext: allLanes.map((lane) => lane.name),
  range: [allLanes.length - 0.5, -0.5], showgrid: false, tickfont: { size: 11 },
});

// Turns boxes into Plotly's shapes. A box's text is shown only where it fits.
function boxShapes(boxes, [y0, y1], [from_s, to_s], width_px) {
  return boxes.filter((box) => box.end_s > from_s && box.onset_s < to_s).map(({ onset_s, end_s, text, color }) => {
    const [x0, x1] = [Math.max(onset_s, from_s), Math.min(end_s, to_s)];
    const fits = (width_px * (x1 - x0)) / (to_s - from_s) > LETTER_PX * text.length;
    const label = { text: fits ? text : "", textposition: "top left", padding: 1, font: { size: 11 } };
    return { type: "rect", yref: "paper", x0, x1, y0, y1, label, fillcolor: color, layer: "below", line: { width: 1, color: "#fff" } };
  });
}

// Draws rows of {height, axis, traces, title, boxes} over one time axis. A box is a span with a text and a colour.
function stack(id, rows, xaxis, more) {
  const total = sum(rows.map((row) => row.height + ROW_GAP)) - ROW_GAP;
  const layout = {
    font: FONT, margin: MARGIN, legend: LEGEND, showlegend: true, height: total + MARGIN.t + MARGIN.b,
    width: byId(id).clientWidth, hovermode: false, xaxis: { ...xaxis, anchor: "free", position: 0, zeroline: false }, ...more,
    annotations: [{
      text: DATA.start_time ? "Clock time" : "From the start", showarrow: false,
      xref: "paper", yref: "paper", x: 0, y: 0, xshift: -MARGIN.l, xanchor: "left", yanchor: "top",
    }],
  };
  let top = total;
  const traces = rows.flatMap((row, index) => {
    const number = index ? index + 1 : "";
    const domain = [Math.max(0, (top - row.height) / total), top / total];
    layout[`yaxis${number}`] = { domain, fixedrange: true, zeroline: false, ...row.axis };
    if (row.title) {
      layout.annotations.push({
        text: row.title, xref: "paper", yref: "paper", x: 0, xshift: -MARGIN.l, xanchor: "left", align: "left",
        y: (domain[0] + domain[1]) / 2, yanchor: "middle", showarrow: false,
      });
    }
    layout.shapes.push(...boxShapes(row.boxes ?? [], domain, xaxis.range, layout.width - MARGIN.l - MARGIN.r));
    top -= row.height + ROW_GAP;
    return row.traces.map((trace) => ({ ...trace, yaxis: `y${number}` }));
  });
  return Plotly.react(id, traces, layout, { ...PLOT_CONFIG, responsive: false, doubleClick: false });
}

const curve = (points, color, width, more = {}) =>
  ({ ...points, mode: "lines", line: { color, width, ...more.line }, name: more.name, showlegend: !!more.name });

function stageRow() {
  const { onset_s, duration_s, stage } = DATA.stages;
  const x = onset_s.flatMap((start, i) => [start, start + duration_s[i]]);
  const y = stage.flatMap((name) => [STAGE_ROWS[name] ?? null, STAGE_ROWS[name] ?? null]);
  const isSleepOnly = stage.includes("sleep") && stage.every((name) => ["wake", "sleep", "unscored"].includes(name));
  const ticks = isSleepOnly ? { tickvals: [4, 1], ticktext: ["Wake", "Sleep"] }
    : { tickvals: [4, 3, 2, 1, 0], ticktext: ["Wake", "REM", "N1", "N2", "N3"] };
  const axis = { ...ticks, range: [-0.3, 4.3] };
  return { height: 80, title: DATA.is_sleep_estimated ? "Estimated" : "Stage", axis, traces: [curve({ x, y }, COLOUR.ink, 1.2)] };
}

// A calibrated home result has its own sleep, to hold against the lab's stages.
function homeWakeRow() {
  const axis = { tickvals: [0, 0.5, 1], ticktext: ["Sleep", "", "Wake"], range: [-0.1, 1.1] };
  const trace = curve({ x: DATA.home_wake.time_s, y: DATA.home_wake.value }, COLOUR.blue, 1.2);
  return { height: 60, title: "Estimated<br>at home", axis, traces: [trace] };
}

function spo2Row(from_s, to_s, width) {
  const { x, y } = slice(DATA.signals.spo2, from_s, to_s);
  const lowest = y.reduce((low, value) => Math.min(low, value ?? 100), 90);
  const trace = curve({ x, y }, COLOUR.green, width);
  return { height: 75, title: "SpO2 (%)", axis: { range: [lowest - 1, 100.5], nticks: 4 }, traces: [trace] };
}

const viewBox = (view) => ({
  type: "rect", yref: "paper", x0: view.from_s, x1: view.to_s, y0: 0, y1: 1,
  line: { color: COLOUR.ink, width: 1 }, fillcolor: "rgba(0,0,0,0.08)",
});

function overviewShapes(view) {
  if (DATA.therapy_from_s === null) return [viewBox(view)];
  return [viewBox(view), {
    type: "rect", yref: "paper", x0: DATA.therapy_from_s, x1: DATA.duration_s, y0: 0, y1: 1, layer: "below",
    line: { width: 0 }, fillcolor: "rgba(0,0,0,0.07)", label: { text: "on therapy", textposition: "top right" },
  }];
}

function drawOverview(result, view) {
  const allLanes = lanes(result);
  const bars = laneTraces(allLanes, 0, DATA.duration_s, DATA.duration_s / 1500);
  const rows = [{ height: 18 * allLanes.length, axis: laneAxis(allLanes), traces: bars }];
  if (DATA.signals?.spo2) rows.unshift(spo2Row(0, DATA.duration_s, 0.8));
  if (result.channel === "home" && DATA.home_wake.value.length) rows.unshift(homeWakeRow());
  if (DATA.stages.stage.length) rows.unshift(stageRow());
  const xaxis = { ...timeAxis(0, DATA.duration_s), fixedrange: true };
  return stack("overview", rows, xaxis, { shapes: overviewShapes(view) });
}

const maskBoxes = (channel) => MASKS.filter((mask) => mask.channel === channel).map((mask) =>
  ({ ...mask, text: mask.kind, color: mask.kind === "restless" ? KINDS.restless.color : "#d9d9d9" }));

const stageName = (stage) => (DATA.is_sleep_estimated && stage !== "unscored" ? "estimated " : "") + (stage.length > 3 ? stage : stage.toUpperCase());

function stageLane() {
  const boxes = STAGES.map((run) => ({ ...run, text: stageName(run.stage), color: run.stage in STAGE_ROWS && run.stage !== "wake" ? "#d5e6f2" : KINDS.estimated_wake.color }));
  return { height: 16, title: "Stage", axis: { visible: false }, traces: [{ x: [], y: [], showlegend: false }], boxes };
}

function signalRow(channel, detector, view, isFirst) {
  const [wave, curves] = [DATA.signals.waves[channel], DATA.signals.curves[`${detector} ${channel}`]];
  const part = (series) => slice(series, view.from_s, view.to_s);
  const traces = wave ? [curve(part(wave), COLOUR.ink, 0.9)] : [];
  const styles = [["envelope", COLOUR.orange, "solid"], ["baseline", COLOUR.green, "dash"], ["threshold", "#000", "dot"]];
  for (const [name, color, dash] of curves ? styles.filter(([name]) => byId(`show-${name}`).checked) : []) {
    traces.push(curve(part(curves[name]), color, 1.5, { name: isFirst ? name : undefined, line: { dash } }));
  }
  // The axis leaves out the extreme values, so that a movement does not flatten the breaths around it.
  const values = traces.flatMap((trace) => trace.y).filter((value) => value !== null).sort((a, b) => a - b);
  const at = (share) => values[Math.floor(share * (values.length - 1))];
  const margin = 0.2 * (at(0.98) - at(0.01));
  const axis = { showticklabels: false, showgrid: false, range: margin > 0 ? [at(0.01) - margin, at(0.98) + margin] : undefined };
  return { height: DATA.channels.length > 3 ? 88 : 125, title: words(channel), axis, traces, boxes: maskBoxes(channel) };
}

// Shrinks the signals until the buttons, the breaths, SpO2 and the time axis can all be seen at once.
function fitIntoWindow(laneRows, signalRows) {
  const heightOf = (rows) => sum(rows.map((row) => row.height));
  const above = byId("detail").getBoundingClientRect().top - byId(view.review ? "review" : "moving").getBoundingClientRect().top;
  const room = innerHeight - above - MARGIN.t - MARGIN.b - heightOf(laneRows) - ROW_GAP * (laneRows.length + signalRows.length);
  const scale = Math.min(1, room / heightOf(signalRows));
  return [...laneRows, ...signalRows.map((row) => ({ ...row, height: Math.max(LOWEST_ROW, Math.floor(row.height * scale)) }))];
}

function drawDetail(result, view) {
  const allLanes = lanes(result);
  const eventRow = { height: LANE * allLanes.length, axis: laneAxis(allLanes), traces: laneTraces(allLanes, view.from_s, view.to_s, 0) };
  const channels = DATA.signals ? [...new Set([...DATA.channels, ...Object.keys(DATA.signals.waves)])] : [];
  const signalRows = channels.map((channel, i) => signalRow(channel, result.detector ?? primaryResult.detector, view, i === 0));
  if (DATA.signals?.spo2) signalRows.push({ ...spo2Row(view.from_s, view.to_s, 1.5), height: 110, boxes: maskBoxes("spo2") });
  const rows = fitIntoWindow(STAGES.length ? [stageLane(), eventRow] : [eventRow], signalRows);
  const shapes = view.event ? [{
    type: "rect", yref: "paper", x0: view.event.onset_s, x1: view.event.end_s, y0: 0, y1: 1, layer: "below",
    line: { width: 1, color: "#000" }, fillcolor: KINDS[styleOf(view.event)].color, opacity: 0.22,
  }] : [];
  return stack("detail", rows, timeAxis(view.from_s, view.to_s), { shapes, dragmode: view.review ? false : "pan" });
}
