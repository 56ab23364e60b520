// What the plots over time have in common. They share their side margins and their range, so one cursor lines up across all.
const MARGIN = { l: 112, r: 12, t: 26, b: 32 };
const CONFIG = { displayModeBar: false, showTips: false, doubleClick: false };
const FONT = { family: "system-ui, sans-serif", size: 12, color: INK };
const LEGEND = { orientation: "h", x: 0, y: 1, yanchor: "bottom", tracegroupgap: 0 };
const GRID = { gridcolor: "#e9ecf0", zeroline: false };
const RED = "#c0262d", AMBER = "#e6a700", GREEN = "#5fb582", GREY = "#aab2bd";
const SPAN_COLOURS = { follow: GREEN, pursuit: GREEN, search: "#86b9e6", hold: "#ee8a80", return: "#c9b6e4", fault: "#f3c74f", order: "#5d6878" };
const FRAME_COLOURS = {
  measured: "#cfe6d8", no_frame: INK, out_of_view: "#0072b2", occluded: "#8c564b", too_small: "#7b3fb5",
  undetected: "#e69f00", rejected: "#cc79a7", wrong_target: RED, no_truth: "#5d6878",
};
const SHADOW_COLOURS = [INK, "#7b3fb5", "#8c564b", "#8a94a2", "#7f8f00"];
const PAD_S = 2, PRINT_WIDTH = 700;
const pursuitRange = data.pursuit
  ? [Math.max(data.pursuit[0] - PAD_S, data.flight[0]), Math.min(data.pursuit[1] + PAD_S, data.flight[1])]
  : data.flight;
const charts = [];
let view = pursuitRange;

// A plot is drawn when it first comes near the screen, so that a long flight's page opens at once.
const undrawn = new Map();
const watcher = new IntersectionObserver((entries) => entries.forEach((entry) => entry.isIntersecting && drawNow(entry.target)), { rootMargin: "200px" });

function drawLater(plot, draw) {
  undrawn.set(plot, draw);
  watcher.observe(plot);
}

function drawNow(plot) {
  const draw = undrawn.get(plot);
  undrawn.delete(plot);
  watcher.unobserve(plot);
  draw?.();
}

const drawAll = () => [...undrawn.keys()].forEach(drawNow);

// Save the plot or the picture inside the element of that id.
async function saveSvg(id) {
  const plot = document.querySelector(`#${id} .plot`);
  if (plot) drawNow(plot);
  const href = plot ? await Plotly.toImage(plot, { format: "svg", width: plot.clientWidth, height: plot.clientHeight })
    : `data:image/svg+xml,${encodeURIComponent(new XMLSerializer().serializeToString(document.querySelector(`#${id} svg`)))}`;
  Object.assign(document.createElement("a"), { href, download: `${id}.svg` }).click();
}

// Plotly reads some HTML in its labels.
const asText = (text) => text.replace(/[&<>]/g, (c) => `&#${c.charCodeAt(0)};`);
const line = (name, y, color, style = {}, more = {}) =>
  ({ name, x: data.t, y, mode: "lines", line: { color, width: 1.4, ...style }, ...more });
const perObserver = (series, style, more) =>
  data.observers.map((name, i) => line(name, series[i], COLOURS[i], style, { legendgroup: name, ...more }));
const level = (name, y, color) => y === null ? [] : [
  { name: `${name} ${y}`, x: data.flight, y: [y, y], mode: "lines", hoverinfo: "skip", line: { color, width: 1, dash: "dash" } }];
const marks = (name, x, y, color, symbol = "line-ns-open", size = 10) =>
  ({ name, x, y, mode: "markers", hoverinfo: "x+name", marker: { color, symbol, size, line: { width: 2 } } });
const rows = (names) =>
  ({ yaxis: { type: "category", categoryarray: names, range: [names.length - 0.5, -0.5], dtick: 1, fixedrange: true, ...GRID }, hovermode: "closest" });

// An axis from zero that fits the pursuit, whatever the first guesses before it were.
function axis(title, series, least = 0) {
  const [from, to] = data.pursuit ?? data.flight;
  const top = series.flatMap((y) => y.filter((_, k) => data.t[k] >= from && data.t[k] <= to))
    .reduce((a, b) => Math.max(a, b ?? 0), least ?? 0);
  return { yaxis: { title: { text: title }, range: [0, 1.1 * top || 1], fixedrange: true, ...GRID } };
}

function shading() {
  if (data.pursuit === undefined) return [];  // an onboard recording has no phases
  const band = (x0, x1, fillcolor) => ({ type: "rect", yref: "paper", y0: 0, y1: 1, x0, x1, fillcolor, line: { width: 0 }, layer: "below" });
  const [from, to] = data.pursuit ?? [data.flight[1], data.flight[1]];
  const faults = data.spans.filter((span) => span.kind === "fault").map((span) => band(span.start, span.end, "rgba(243,199,79,.16)"));
  return [band(data.flight[0], from, "rgba(90,100,115,.09)"), band(to, data.flight[1], "rgba(90,100,115,.09)"), ...faults];
}

// A chart that this page has no section for is left out.
function chart(id, traces, layout) {
  const frame = document.querySelector(`#${id} .chart`);
  if (frame) drawLater(frame.firstElementChild, () => drawChart(frame, traces, layout));
}

function drawChart(frame, traces, layout) {
  const [plot, cursor] = frame.children;
  const xaxis = { range: [...view], ticksuffix: " s", hoverformat: ".1f", anchor: "free", position: 0, ...GRID };
  Plotly.newPlot(plot, traces, { margin: MARGIN, font: FONT, legend: LEGEND, showlegend: true, hovermode: "x unified", shapes: shading(), xaxis, ...layout }, CONFIG);
  // A legend that wraps pushes the plot's top down.
  const fitCursor = () => { cursor.style.top = `${plot.querySelector(".nsewdrag").getAttribute("y")}px`; };
  fitCursor();
  plot.on("plotly_afterplot", fitCursor);
  plot.on("plotly_relayout", (change) => {
    if ("xaxis.range[0]" in change) showRange([change["xaxis.range[0]"], change["xaxis.range[1]"]]);
  });
  frame.addEventListener("click", (event) => {
    const box = frame.getBoundingClientRect();
    const share = (event.clientX - box.left - MARGIN.l) / (box.width - MARGIN.l - MARGIN.r);
    if (share >= 0 && share <= 1 && event.clientY - box.top > parseFloat(cursor.style.top)) seek(view[0] + share * (view[1] - view[0]));
  });
  charts.push(plot);
}

function moveCursors(t) {
  const share = (t - view[0]) / (view[1] - view[0] || 1);
  for (const cursor of document.querySelectorAll(".cursor")) {
    cursor.hidden = share < 0 || share > 1;
    cursor.style.left = `calc(${MARGIN.l - 1}px + ${share} * (100% - ${MARGIN.l + MARGIN.r}px))`;
  }
}

function showRange(range) {
  view = range;
  charts.forEach((plot) => Plotly.relayout(plot, { "xaxis.range": [...range] }));
  moveCursors(clock.t);
}

function fitPlots(width) {
  width ??= document.querySelector("main").clientWidth;
  document.querySelectorAll(".js-plotly-plot").forEach((plot) => Plotly.relayout(plot, { width }));
}

const framesRow = (observer) => `${observer} frames`;

// One trace for each thing that can become of a frame.
function frameBars() {
  return Object.entries(FRAME_COLOURS).flatMap(([kind, color]) => {
    const bars = (data.frameBars ?? []).flatMap((own, i) => own.filter((bar) => bar[0] === kind).map(([, start, end]) => ({ i, start, end })));
    const name = kind.replaceAll("_", " ");
    return bars.length ? [{
      type: "bar", orientation: "h", name, hoverinfo: "text", width: 0.5, marker: { color }, textposition: "none",
      y: bars.map((bar) => framesRow(data.observers[bar.i])), base: bars.map((bar) => bar.start), x: bars.map((bar) => bar.end - bar.start),
      hovertext: bars.map((bar) => `${name} from ${bar.start.toFixed(1)} s to ${bar.end.toFixed(1)} s`),
    }] : [];
  });
}

function timelineChart() {
  const bars = [...new Set(data.spans.map((span) => span.kind))].map((kind) => {
    const spans = data.spans.filter((span) => span.kind === kind);
    return {
      type: "bar", orientation: "h", name: asText(kind), hoverinfo: "text", width: 0.75, showlegend: kind in SPAN_COLOURS && kind !== "pursuit",
      y: spans.map((span) => asText(span.row)), base: spans.map((span) => span.start), x: spans.map((span) => span.end - span.start),
      text: spans.map((span) => asText(kind === "fault" ? span.note : kind === "order" ? "" : kind)), textposition: "inside", insidetextanchor: "middle", textangle: 0,
      hovertext: spans.map((span) => asText(`${kind} from ${span.start.toFixed(1)} s${span.note && ": "}${span.note}`)),
      marker: { color: SPAN_COLOURS[kind] ?? GREY, line: { color: "#fff", width: 1 } }, textfont: { color: INK },
    };
  });
  const own = data.rows.flatMap((row) => data.frameBars && data.observers.includes(row) ? [row, framesRow(row)] : [row]);
  const names = new Set([...own, ...data.spans.map((span) => asText(span.row))]);
  chart("timeline", [...bars, ...frameBars()], { ...rows([...names]), barmode: "overlay", shapes: [], uniformtext: { mode: "hide", minsize: 11 } });
}

function linkCharts() {
  clock.followers.push(moveCursors);
  document.getElementById("show-pursuit")?.addEventListener("click", () => showRange(pursuitRange));
  document.getElementById("show-flight").addEventListener("click", () => showRange(data.flight));
  addEventListener("resize", () => matchMedia("print").matches || fitPlots());
  addEventListener("beforeprint", () => {
    drawAll();
    fitPlots(PRINT_WIDTH);
  });
  for (const button of document.querySelectorAll("[data-svg]")) button.addEventListener("click", () => saveSvg(button.dataset.svg));
  addEventListener("afterprint", () => fitPlots());
}
