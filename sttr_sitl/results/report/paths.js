// The paths in 3D and from above. A browser without WebGL gets only the view from above.
const REDRAW_3D_MS = 200;
const OBSTACLE_COLOURS = { building: "#9a8f80", tree: "#5f9a58", mast: "#666a70" };

// An obstacle's outline as a filled shape under the paths.
function obstacleShape({ kind, outline }) {
  const color = OBSTACLE_COLOURS[kind];
  return { type: "path", path: `M${outline.join("L")}Z`, layer: "below", opacity: 0.5, fillcolor: color, line: { color, width: 2 } };
}

function drawPaths() {
  const space = document.getElementById("paths-3d"), plan = document.getElementById("paths-plan");
  const vehicles = [data.target, ...data.position], names = ["target", ...data.observers], colours = [INK, ...COLOURS];
  const solid = Boolean(document.createElement("canvas").getContext("webgl"));
  if (!solid) space.remove();

  // The axes fit the true paths, so that a diverged estimate does not shrink them to a dot.
  const ranges = [0, 1, 2].map((c) => {
    const values = vehicles.flatMap((path) => path[c]);
    return [values.reduce((a, b) => Math.min(a, b)) - 2, values.reduce((a, b) => Math.max(a, b)) + 2];
  });
  const sides = ranges.map(([low, high]) => high - low), longest = Math.max(...sides);
  const [xaxis, yaxis, zaxis] = ["east, m", "north, m", "up, m"].map((text, c) => ({ title: { text }, range: ranges[c], ...GRID }));
  const traces = (type, thick) => [
    ...data.estimate.map(([x, y, z], i) => ({ type, x, y, z, mode: "lines", showlegend: false, hoverinfo: "skip", legendgroup: names[i + 1], line: { color: COLOURS[i], width: thick, dash: "dot" } })),
    ...vehicles.map(([x, y, z], i) => ({ type, x, y, z, mode: "lines", name: names[i], legendgroup: names[i], line: { color: colours[i], width: (i ? 1.2 : 2) * thick } })),
    { type, x: [], y: [], z: [], mode: "markers", showlegend: false, text: names, hoverinfo: "text", marker: { color: colours, size: thick > 1 ? 5 : 11, opacity: 1 } },
  ];
  const now = vehicles.length + data.estimate.length;

  Plotly.newPlot(plan, traces("scatter", 1), { font: FONT, legend: LEGEND, margin: { l: 56, r: 12, t: 26, b: 40 }, xaxis, yaxis: { ...yaxis, scaleanchor: "x" }, shapes: data.obstacles.map(obstacleShape) }, { ...CONFIG, doubleClick: "reset" });
  if (solid) {
    const [x, y, z] = sides.map((side) => Math.max(side / longest, 0.2));
    const scene = { ...structuredClone({ xaxis, yaxis, zaxis }), aspectmode: "manual", aspectratio: { x, y, z }, camera: { eye: { x: 0.8, y: -1.55, z: 0.85 }, center: { z: -0.12 } } };
    [scene.xaxis.range, scene.yaxis.range] = ranges;
    Plotly.newPlot(space, traces("scatter3d", 2), { font: { ...FONT, size: 11 }, showlegend: false, margin: { l: 0, r: 0, t: 0, b: 0 }, scene, uirevision: 1 }, { ...CONFIG, scrollZoom: false });
  }

  let shown = -1, waiting = false;
  const place = (plot) => {
    const [x, y, z] = [0, 1, 2].map((c) => [vehicles.map((path) => path[c][shown])]);
    Plotly.restyle(plot, { x, y, z }, now);
  };
  clock.followers.push((t) => {
    const step = indexAt(data.t, t);
    if (step === shown) return;
    shown = step;
    place(plan);
    if (!solid || waiting) return;
    waiting = true;
    setTimeout(() => { waiting = false; place(space); }, REDRAW_3D_MS);
  });
}
