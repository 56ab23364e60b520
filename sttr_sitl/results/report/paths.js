// The map of the site with the paths on it, and the paths in 3D if they are asked for.
const REDRAW_3D_MS = 200, MAP_MARGIN_M = 6;
const AREA_COLOURS = { building: "#9a8f80", tree: "#5f9a58", mast: "#666a70", "keep-out": RED };
const vehicles = [data.target, ...data.position], vehicleNames = ["target", ...data.observers], vehicleColours = [INK, ...COLOURS];

// The least and the greatest of some values, with room on both sides.
function extent(values, margin) {
  const known = values.filter((value) => value !== null);
  return [known.reduce((a, b) => Math.min(a, b), known[0] ?? 0) - margin, known.reduce((a, b) => Math.max(a, b), known[0] ?? 0) + margin];
}

// Axes that fit the true paths, so that a diverged estimate does not shrink them to a dot.
const pathAxes = (margin) => ["east, m", "north, m", "up, m"].map((text, c) =>
  ({ title: { text }, range: extent(vehicles.flatMap((path) => path[c]), margin), ...GRID }));

// The estimates, the paths, and last the vehicles at the cursor.
const pathTraces = (type, thick) => [
  ...data.estimate.map(([x, y, z], i) => ({ type, x, y, z, mode: "lines", showlegend: false, hoverinfo: "skip", legendgroup: vehicleNames[i + 1], line: { color: COLOURS[i], width: thick, dash: "dot" } })),
  ...vehicles.map(([x, y, z], i) => ({ type, x, y, z, mode: "lines", name: vehicleNames[i], legendgroup: vehicleNames[i], line: { color: vehicleColours[i], width: (i ? 1.2 : 2) * thick } })),
  { type, x: [], y: [], z: [], mode: "markers", showlegend: false, text: vehicleNames, hoverinfo: "text", marker: { color: vehicleColours, size: thick > 1 ? 5 : 11, opacity: 1 } },
];

// Closed outlines as one line with gaps.
function outlines(each) {
  const points = each.flatMap((outline) => [...outline, outline[0], [null, null]]);
  return { x: points.map((point) => point[0]), y: points.map((point) => point[1]), mode: "lines", hoverinfo: "skip" };
}

function spots(name, points, marker, text) {
  const trace = { name, x: points.map((point) => point[0]), y: points.map((point) => point[1]), mode: "markers", marker, text, hoverinfo: text ? "text" : "name+x+y" };
  return points.length ? [trace] : [];
}

function siteTraces() {
  const { areas, fence, pads, cue, hidden } = data.site;
  const filled = Object.entries(AREA_COLOURS).flatMap(([kind, color]) => {
    const own = areas.filter((area) => area.kind === kind), isKeepOut = kind === "keep-out";
    const style = { name: kind, fill: "toself", fillcolor: `${color}${isKeepOut ? "1f" : "80"}`, line: { color, width: 1 } };
    return own.length ? [{ ...outlines(own.map((area) => area.outline)), ...style }] : [];
  });
  const labels = spots("", areas.map((area) => area.centre), { opacity: 0, size: 14 }, areas.map((area) => area.label));
  return [
    ...filled,
    ...labels.map((trace) => ({ ...trace, showlegend: false })),
    { ...outlines([fence]), name: "fence", line: { color: RED, width: 1.5, dash: "dash" } },
    ...spots("pads", pads, { symbol: "square-open", size: 13, color: COLOURS, line: { width: 2 } }, data.observers.map((name) => `the pad of ${name}`)),
    ...spots("cue", cue ? [cue] : [], { symbol: "star-open", size: 12, color: INK }),
    ...spots("hid the target", hidden, { symbol: "x", size: 7, color: FRAME_COLOURS.occluded }),
  ];
}

// Keep a plot's last trace, the vehicles, at the cursor. With a `delay` in ms it is redrawn less often.
function followCursor(plot, delay) {
  let shown = -1, waiting = false;
  const place = () => {
    waiting = false;
    const [x, y, z] = [0, 1, 2].map((c) => [vehicles.map((path) => path[c][shown])]);
    Plotly.restyle(plot, { x, y, z }, plot.data.length - 1);
  };
  const follow = (t) => {
    const step = indexAt(data.t, t);
    if (step === shown) return;
    shown = step;
    if (!delay) place();
    else if (!waiting) setTimeout(place, delay);
    waiting = Boolean(delay);
  };
  clock.followers.push(follow);
  follow(clock.t);
}

function drawMap(plan) {
  const [xaxis, yaxis] = pathAxes(MAP_MARGIN_M);
  const layout = { font: FONT, legend: LEGEND, hovermode: "closest", margin: { l: 56, r: 12, t: 26, b: 40 }, xaxis, yaxis: { ...yaxis, scaleanchor: "x" } };
  Plotly.newPlot(plan, [...siteTraces(), ...pathTraces("scatter", 1)], layout, { ...CONFIG, doubleClick: "reset" });
  followCursor(plan, 0);
}

function showWholeSite(plan) {
  drawNow(plan);
  const corners = [...data.site.fence, ...data.site.areas.flatMap((area) => area.outline)];
  const [x, y] = [0, 1].map((c) => extent([...corners.map((corner) => corner[c]), ...vehicles.flatMap((path) => path[c])], MAP_MARGIN_M));
  Plotly.relayout(plan, { "xaxis.range": x, "yaxis.range": y });
}

function drawSpace(space) {
  if (!document.createElement("canvas").getContext("webgl")) {
    space.replaceWith("This browser has no WebGL.");
    return;
  }
  const [xaxis, yaxis, zaxis] = pathAxes(2), sides = [xaxis, yaxis, zaxis].map(({ range: [low, high] }) => high - low);
  const [x, y, z] = sides.map((side) => Math.max(side / Math.max(...sides), 0.2));
  const scene = { xaxis, yaxis, zaxis, aspectmode: "manual", aspectratio: { x, y, z }, camera: { eye: { x: 0.8, y: -1.55, z: 0.85 }, center: { z: -0.12 } } };
  Plotly.newPlot(space, pathTraces("scatter3d", 2), { font: { ...FONT, size: 11 }, showlegend: false, margin: { l: 0, r: 0, t: 0, b: 0 }, scene, uirevision: 1 }, { ...CONFIG, scrollZoom: false });
  followCursor(space, REDRAW_3D_MS);
}

function drawPaths() {
  const plan = document.getElementById("paths-plan");
  drawLater(plan, () => drawMap(plan));
  document.getElementById("show-site").addEventListener("click", () => showWholeSite(plan));
  document.getElementById("space").addEventListener("toggle", () => drawSpace(document.getElementById("paths-3d")), { once: true });
}
