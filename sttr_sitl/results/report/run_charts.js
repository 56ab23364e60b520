// A run's plots over time, against the truth.

// Every (time, y) for which `test(observer, step)` holds.
function where(test, y) {
  const found = data.observers.flatMap((_, i) => data.t.flatMap((t, k) => test(i, k) ? [[t, y(i, k)]] : []));
  return [found.map((point) => point[0]), found.map((point) => point[1])];
}

function errorChart(id, key, sigma, unit, limit) {
  const errors = data[key];
  const untrusted = where((i, k) => data.trusted[i][k] === 0 && errors[i][k] !== null, (i, k) => errors[i][k]);
  const predicted = perObserver(sigma, { dash: "dot" }, { showlegend: false }).map((trace) => ({ ...trace, name: `${trace.name} predicted` }));
  const shadows = data.shadows.map((shadow, k) => line(`${asText(shadow.name)} (shadow)`, shadow[key], SHADOW_COLOURS[k % SHADOW_COLOURS.length], { dash: "5px,2px" }));
  const crosses = { ...marks("not trusted", ...untrusted, INK, "x-thin", 4), marker: { symbol: "x-thin", size: 5, line: { width: 1, color: INK } } };
  chart(id, [...perObserver(errors), ...predicted, ...shadows, crosses, ...level("RMS gate", limit, RED)], axis(unit, [...errors, ...data.shadows.map((shadow) => shadow[key])], limit));
}

function velocityChart() {
  const layout = {}, traces = [];
  ["east", "north", "up"].forEach((direction, c) => {
    const more = { yaxis: c ? `y${c + 1}` : "y", showlegend: c === 0 };
    const reach = axis("", [data.targetVelocity[c], ...data.velocity.map((v) => v[c])].map((y) => y.map(Math.abs))).yaxis.range[1];
    layout[c ? `yaxis${c + 1}` : "yaxis"] = { title: { text: `${direction}, m/s` }, range: [-reach, reach], domain: [0.69 - 0.345 * c, 1 - 0.345 * c], fixedrange: true, ...GRID };
    traces.push(line("truth", data.targetVelocity[c], INK, { width: 2.4 }, { ...more, legendgroup: "truth" }));
    traces.push(...perObserver(data.velocity.map((v) => v[c]), { width: 1.1 }, more));
  });
  chart("velocity", traces, layout);
}

// For each of five errors and each observer: the truth, the estimate, and a band of 2σ about that.
function calibrationChart() {
  const { true: truth, estimated, sigma } = data.calibration, layout = {}, traces = [];
  ["east, m", "north, m", "up, m", "azimuth, °", "elevation, °"].forEach((title, c) => {
    const yaxis = c ? `y${c + 1}` : "y", all = [...truth, ...estimated].map((each) => each[c].map(Math.abs));
    const reach = 1.3 * axis("", all, 0.1).yaxis.range[1];
    layout[c ? `yaxis${c + 1}` : "yaxis"] = { title: { text: title }, range: [-reach, reach], domain: [0.82 - 0.205 * c, 1 - 0.205 * c], fixedrange: true, ...GRID };
    data.observers.forEach((name, i) => {
      const quiet = { yaxis, legendgroup: name, showlegend: false }, edge = { ...quiet, hoverinfo: "skip", connectgaps: true };
      const bound = (sign) => estimated[i][c].map((y, k) => y === null ? null : y + 2 * sign * sigma[i][c][k]);
      traces.push(
        line(name, bound(-1), COLOURS[i], { width: 0 }, edge),
        line(name, bound(1), COLOURS[i], { width: 0 }, { ...edge, fill: "tonexty", fillcolor: `${COLOURS[i]}26` }),
        line(`${name} estimated`, estimated[i][c], COLOURS[i], { dash: "dot" }, quiet),
        line(name, truth[i][c], COLOURS[i], {}, { ...quiet, showlegend: c === 0 }));
    });
  });
  chart("calibration", traces, layout);
}

// A thick line along each row, wherever its `on(step)` holds.
const ribbon = (name, lanes, color) => ({
  name, mode: "lines", hoverinfo: "skip", line: { color, width: 7 },
  x: lanes.flatMap(() => [...data.t, null]),
  y: lanes.flatMap(([row, on]) => [...data.t.map((_, k) => on(k) ? row : null), null]),
});

// The heights over the whole flight, with the ceiling if that is near enough to matter.
function heightChart() {
  const heights = [data.target[2], ...data.position.map((path) => path[2])];
  const highest = heights.flat().reduce((a, b) => Math.max(a, b ?? 0), 1), { ceiling } = data.site;
  const top = ceiling < 1.5 * highest ? Math.max(ceiling, highest) : highest;
  chart("height", [line("target", heights[0], INK), ...perObserver(heights.slice(1)), ...level("ceiling", ceiling <= top ? ceiling : null, RED)],
    { yaxis: { title: { text: "m" }, range: [0, 1.1 * top], fixedrange: true, ...GRID } });
}

function linksChart() {
  const events = (kind, color) => marks(kind, data.links.flatMap((link) => link[kind]), data.links.flatMap((link) => link[kind].map(() => link.name)), color);
  const sending = ribbon("sending", data.links.map((link) => [link.name, (k) => link.sent[k]]), "#cfe6d8");
  chart("links", [sending, events("late", AMBER), events("lost", RED)], rows(data.links.map((link) => link.name)));
}

function drawCharts() {
  const dots = { mode: "markers", marker: { size: 3.5 } };
  const scatter = (series) => perObserver(series, {}, dots);
  errorChart("position-error", "positionError", data.positionSigma, "m", data.limits.position_rmse_m);
  chart("relative-error", perObserver(data.relativeError), axis("m", data.relativeError));
  if (data.calibration) calibrationChart();
  errorChart("velocity-error", "velocityError", data.velocitySigma, "m/s", data.limits.velocity_rmse_m_s);
  velocityChart();
  chart("bearing-error", scatter(data.bearingError), axis("degrees", data.bearingError));
  chart("rate-error", scatter(data.rateError), axis("degrees/s", data.rateError));
  chart("observability", perObserver(data.observability), axis("", [], 1));
  chart("separation", [
    ...perObserver(data.targetDistance), line("closest observers", data.closestObservers, INK),
    ...level("standoff", data.standoff, "#5d6878"), ...level("gate", data.limits.min_separation_m, RED),
  ], axis("m", [...data.targetDistance, data.closestObservers], data.limits.min_separation_m));
  heightChart();
  chart("battery", perObserver(data.battery, {}, { connectgaps: true }), axis("%", [], 100));
  linksChart();
  timelineChart();
}
