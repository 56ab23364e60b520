// The plots of one onboard program's recording, which has no truth to hold them against.

function drawPaths() {
  const plan = document.getElementById("paths-plan"), [name] = data.observers;
  const path = ([x, y], label, color, dash) => ({ x, y, name: label, mode: "lines", line: { color, dash } });
  const now = { x: [], y: [], mode: "markers", showlegend: false, hoverinfo: "skip", marker: { color: [COLOURS[0], INK], size: 11 } };
  const [xaxis, yaxis] = ["east, m", "north, m"].map((text) => ({ title: { text }, ...GRID }));
  Plotly.newPlot(plan, [path(data.position, name, COLOURS[0], "solid"), path(data.estimate, "estimated target", INK, "dot"), now],
    { font: FONT, legend: LEGEND, margin: { l: 56, r: 12, t: 26, b: 40 }, xaxis, yaxis: { ...yaxis, scaleanchor: "x" } }, { ...CONFIG, doubleClick: "reset" });
  clock.followers.push((t) => {
    const [x, y] = [0, 1].map((c) => [[data.position, data.estimate].map((each) => each[c][indexAt(data.t, t)])]);
    Plotly.restyle(plan, { x, y }, 2);
  });
}

function drawCharts() {
  const dots = { mode: "markers", marker: { size: 3.5 } };
  chart("distance", [line("to the estimate", data.distance, COLOURS[0]), ...level("standoff", data.standoff, "#5d6878")], axis("m", [data.distance], data.standoff));
  chart("height", [line(data.observers[0], data.position[2], COLOURS[0]), line("estimated target", data.estimate[2], INK, { dash: "dot" })], axis("m", [data.position[2], data.estimate[2]]));
  chart("latency", [
    line("frame to setpoint", data.latency, COLOURS[0], {}, dots), line("age of the frame", data.frameAge, COLOURS[1], {}, dots),
    ...level("camera period", Math.round(1000 * data.period), RED),
  ], axis("ms", [data.latency, data.frameAge], 1000 * data.period));
  timelineChart();
  drawAll();  // They are few and light.
}
