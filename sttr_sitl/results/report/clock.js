// The data, and the one time cursor that every plot and video follows.
const data = JSON.parse(document.getElementById("data").textContent);
const COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"];
const INK = "#1c2430";
const clock = { t: data.flight[0], playing: false, followers: [] };
const slider = document.getElementById("time");

// The index of the last of the increasing `times` that is not after `t`, or 0.
function indexAt(times, t) {
  let low = 0, high = times.length - 1;
  while (low < high) {
    const middle = (low + high + 1) >> 1;
    if (times[middle] <= t + 1e-6) low = middle;
    else high = middle - 1;
  }
  return low;
}

function seek(t) {
  clock.t = Math.min(Math.max(t, data.flight[0]), data.flight[1]);
  slider.value = clock.t;
  const into = data.pursuit && clock.t >= data.pursuit[0] && clock.t <= data.pursuit[1]
    ? `${(clock.t - data.pursuit[0]).toFixed(1)} s into the pursuit` : stateAt(data.rows[0], clock.t);
  document.getElementById("clock").textContent = `t = ${clock.t.toFixed(1)} s · ${into}`;
  clock.followers.forEach((follow) => follow(clock.t));
}

function stateAt(row, t) {
  return data.spans.findLast((span) => span.row === row && span.start <= t + 1e-6)?.kind ?? "";
}

function play(on) {
  clock.playing = on;
  document.getElementById("play").textContent = on ? "Pause" : "Play";
  seek(on && clock.t >= data.flight[1] ? data.flight[0] : clock.t);
  let before = performance.now();
  cancelAnimationFrame(clock.request);
  const tick = () => {
    const now = performance.now();
    seek(clock.t + (now - before) / 1000);
    before = now;
    if (clock.t >= data.flight[1]) play(false);
    else clock.request = requestAnimationFrame(tick);
  };
  if (on) clock.request = requestAnimationFrame(tick);
}

function start() {
  [slider.min, slider.max] = data.flight;
  slider.addEventListener("input", () => seek(Number(slider.value)));
  document.getElementById("play").addEventListener("click", () => play(!clock.playing));
  for (const link of document.querySelectorAll("a[data-t]")) {
    link.addEventListener("click", () => {
      play(false);
      seek(Number(link.dataset.t));
      if (clock.t < view[0] || clock.t > view[1]) showRange(data.flight);
    });
  }
  drawCharts();
  linkCharts();
  drawPaths();
  document.querySelectorAll("figure[data-observer]").forEach(setUpCamera);
  seek(data.firstFailure ?? data.pursuit?.[0] ?? data.flight[1]);
}
