// Each camera's video, with its boxes, its flow and a magnified view of the target drawn on top.
const FLOW_ARROW_S = 0.5, DRIFT_S = 0.4, INSET_SHARE = 0.36;

function setUpCamera(figure) {
  const name = figure.dataset.observer, frames = data.frames[name], times = frames.map((frame) => frame.t);
  const video = figure.querySelector("video"), canvas = figure.querySelector("canvas"), pen = canvas.getContext("2d");
  const [width, height] = data.imageSize, unit = width / 320;
  const spacing = times.slice(1).reduce((least, t, k) => Math.min(least, t - times[k]), times.length > 1 ? Infinity : data.period);
  [canvas.width, canvas.height] = data.imageSize;
  const bytes = atob(document.getElementById(`video-${name}`).textContent), mp4 = new Uint8Array(bytes.length);
  for (let k = 0; k < bytes.length; k++) mp4[k] = bytes.charCodeAt(k);
  video.src = URL.createObjectURL(new Blob([mp4], { type: "video/mp4" }));

  // Pixel centres are at whole numbers in the data, and at halves on a canvas.
  function outline([u, v, w, h], colour, thickness) {
    Object.assign(pen, { strokeStyle: colour, lineWidth: thickness });
    pen.strokeRect(u + 0.5 - w / 2 - thickness / 2, v + 0.5 - h / 2 - thickness / 2, w + thickness, h + thickness);
  }

  function arrow([u, v], [du, dv]) {
    const scale = FLOW_ARROW_S / data.period, angle = Math.atan2(dv, du);
    const x = u + 0.5 + du * scale, y = v + 0.5 + dv * scale;
    Object.assign(pen, { strokeStyle: "#ffd900", lineWidth: 1.2 * unit });
    pen.beginPath();
    pen.moveTo(u + 0.5, v + 0.5);
    pen.lineTo(x, y);
    for (const side of [-0.5, 0.5]) {
      pen.moveTo(x, y);
      pen.lineTo(x - 5 * unit * Math.cos(angle + side), y - 5 * unit * Math.sin(angle + side));
    }
    pen.stroke();
  }

  function magnify(box) {
    const size = INSET_SHARE * height, zoom = size / Math.max(2 * box[2], 2 * box[3], size / 4);
    const left = box[0] > width / 2 + size ? 0 : width - size;
    pen.save();
    pen.beginPath();
    pen.rect(left, 0, size, size);
    pen.clip();
    pen.setTransform(zoom, 0, 0, zoom, left + size / 2 - zoom * box[0], size / 2 - zoom * box[1]);
    pen.drawImage(video, 0, 0, width, height);
    outline(box, "#2bff6a", unit / zoom);
    pen.restore();
    Object.assign(pen, { strokeStyle: "#fff", lineWidth: unit });
    pen.strokeRect(left, 0, size, size);
  }

  const filming = (t) => t > times[0] - 1e-6 && t - times[indexAt(times, t)] < 1.5 * spacing;

  function draw(videoTime) {
    const frame = frames[indexAt(times, times[0] + videoTime + data.period / 4)], live = filming(clock.t);
    pen.fillStyle = "#39414d";
    pen.fillRect(0, 0, width, height);
    if (live && video.readyState >= video.HAVE_CURRENT_DATA) {
      pen.drawImage(video, 0, 0, width, height);
      (frame.others ?? []).forEach((box) => outline(box, "#d5d9df", unit));
      if (frame.box) outline(frame.box, "#2bff6a", unit);
      if (frame.flow) arrow(frame.box, frame.flow);
      if (frame.box) magnify(frame.box);
    }
    const found = !live ? "no frame" : frame.box ? `score ${frame.box[4].toFixed(2)}${frame.flow ? "" : ", no flow"}` : "target not found";
    figure.querySelector("figcaption").textContent = `${name} · ${stateAt(name, clock.t)} · ${found}`;
  }

  function follow(t) {
    if (video.readyState < video.HAVE_METADATA) return;
    const playing = clock.playing && filming(t);
    const wanted = playing ? t - times[0] : times[indexAt(times, t)] - times[0] + data.period / 2;
    if (playing && video.paused && !video.ended) video.play().catch(() => {});  // a pause may interrupt it
    if (!playing) video.pause();
    if (video.seeking) return;
    if (Math.abs(video.currentTime - wanted) > (playing ? DRIFT_S : data.period / 4)) video.currentTime = wanted;
    else if (!playing || !video.requestVideoFrameCallback) draw(video.currentTime - (playing ? data.period / 4 : 0));
  }

  function onFrame(_, shown) {
    draw(shown.mediaTime);
    video.requestVideoFrameCallback(onFrame);
  }
  video.requestVideoFrameCallback?.(onFrame);
  for (const event of ["loadeddata", "seeked"]) video.addEventListener(event, () => follow(clock.t));
  canvas.addEventListener("click", () => {
    figure.closest("aside").classList.toggle("large");
    fitPlots();
  });
  figure.style.borderLeft = `4px solid ${COLOURS[data.observers.indexOf(name)]}`;
  figure.querySelector("figcaption").style.paddingLeft = "6px";
  clock.followers.push(follow);
}
