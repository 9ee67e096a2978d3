"use strict";

// A segment is the array [start, end, text, confidence, mark]. Users' text reaches the page only
// through `textContent` and the canvas, and so is never read as markup.
const { rate, chunkSeconds, tracks, lines } = JSON.parse(byId("contents").textContent);

// The view shows this much on either side of the chosen word, and no more than this in all.
const MARGIN_SECONDS = 1;
const MAX_VIEW_SECONDS = 12;
// A window of 8 ms gives a wide-band spectrogram, which shows formants and sharp onsets.
const WINDOW_SAMPLES = 128;
const FFT_SIZE = 256;
const PRE_EMPHASIS = 0.97;
const DYNAMIC_RANGE_DB = 60;
// These heights are in pixels.
const SPECTROGRAM_HEIGHT = 170;
const ROW_HEIGHT = 26;
// So many decoded chunks are kept.
const KEPT_CHUNKS = 8;

const words = [];
const decodedChunks = new Map();
let chosen = null;
let view = null;
let player = null;
let playing = null;

function byId(id) {
  return document.getElementById(id);
}

function element(parent, tag, className, text = "") {
  const child = parent.appendChild(document.createElement(tag));
  child.className = className;
  child.textContent = text;
  return child;
}

function clockTime(seconds) {
  return `${Math.floor(seconds / 60)}:${(Math.floor(seconds * 10) / 10 % 60).toFixed(1).padStart(4, "0")}`;
}

// Audio

function decodeChunk(number) {
  if (!decodedChunks.has(number)) {
    if (decodedChunks.size >= KEPT_CHUNKS) decodedChunks.delete(decodedChunks.keys().next().value);
    const text = atob(byId("chunks").children[number].textContent);
    const bytes = Uint8Array.from(text, (character) => character.charCodeAt(0));
    decodedChunks.set(number, new OfflineAudioContext(1, 1, rate).decodeAudioData(bytes.buffer));
  }
  return decodedChunks.get(number);
}

// Return a track's samples between two times, with zeros where it has none.
async function samplesOf(track, start, end) {
  const samples = new Float32Array(Math.max(Math.round((end - start) * rate), 1));
  for (const [index, number] of track.chunks.entries()) {
    const chunkStart = track.start + index * chunkSeconds;
    if (chunkStart >= end || chunkStart + chunkSeconds <= start) continue;

    const chunk = await decodeChunk(number).then((buffer) => buffer.getChannelData(0), () => null);
    if (!chunk) continue;
    const shift = Math.round((chunkStart - start) * rate);
    const part = chunk.subarray(Math.max(-shift, 0), Math.max(samples.length - shift, 0));
    if (part.length) samples.set(part, Math.max(shift, 0));
  }
  return samples;
}

async function play(track, start, end) {
  player ??= new AudioContext();
  const samples = await samplesOf(track, start, end);
  const buffer = player.createBuffer(1, samples.length, rate);
  buffer.copyToChannel(samples, 0);

  playing?.stop();
  playing = new AudioBufferSourceNode(player, { buffer });
  playing.connect(player.destination);
  playing.start();
}

// The spectrogram

// Transform a signal in place, by the radix-2 algorithm of Cooley and Tukey.
function fft(real, imaginary) {
  const size = real.length;
  for (let index = 1, reversed = 0; index < size; index++) {
    let bit = size >> 1;
    for (; reversed & bit; bit >>= 1) reversed ^= bit;
    reversed ^= bit;
    if (index < reversed) {
      [real[index], real[reversed]] = [real[reversed], real[index]];
      [imaginary[index], imaginary[reversed]] = [imaginary[reversed], imaginary[index]];
    }
  }
  for (let half = 1; half < size; half *= 2) {
    for (let offset = 0; offset < half; offset++) {
      const cosine = Math.cos(Math.PI * offset / half);
      const sine = -Math.sin(Math.PI * offset / half);
      for (let low = offset; low < size; low += 2 * half) {
        const high = low + half;
        const turnedReal = real[high] * cosine - imaginary[high] * sine;
        const turnedImaginary = real[high] * sine + imaginary[high] * cosine;
        real[high] = real[low] - turnedReal;
        imaginary[high] = imaginary[low] - turnedImaginary;
        real[low] += turnedReal;
        imaginary[low] += turnedImaginary;
      }
    }
  }
}

// Return a canvas with so many columns of spectrum, and the low frequencies at the bottom.
function spectrogram(samples, columns) {
  const bins = FFT_SIZE / 2;
  const levels = new Float32Array(columns * bins);
  let peak = -60;
  for (let column = 0; column < columns; column++) {
    const first = Math.round((column + 0.5) * samples.length / columns - WINDOW_SAMPLES / 2);
    const real = new Float32Array(FFT_SIZE);
    const imaginary = new Float32Array(FFT_SIZE);
    for (let index = 0; index < WINDOW_SAMPLES; index++) {
      const sample = (samples[first + index] ?? 0) - PRE_EMPHASIS * (samples[first + index - 1] ?? 0);
      real[index] = sample * Math.sin(Math.PI * (index + 0.5) / WINDOW_SAMPLES) ** 2;
    }
    fft(real, imaginary);
    for (let bin = 0; bin < bins; bin++) {
      const level = 10 * Math.log10(real[bin] ** 2 + imaginary[bin] ** 2 + 1e-20);
      levels[(bins - 1 - bin) * columns + column] = level;
      peak = Math.max(peak, level);
    }
  }

  const image = new ImageData(columns, bins);
  levels.forEach((level, pixel) => {
    image.data.fill(255 * (peak - level) / DYNAMIC_RANGE_DB, 4 * pixel, 4 * pixel + 3);
    image.data[4 * pixel + 3] = 255;
  });
  const canvas = new OffscreenCanvas(columns, bins);
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

// The view

async function drawView() {
  const drawn = view;
  if (!drawn) return;
  const samples = await samplesOf(drawn.track, drawn.start, drawn.end);
  if (drawn !== view) return;

  const canvas = byId("view");
  const width = Math.max(canvas.clientWidth, 1);
  const height = SPECTROGRAM_HEIGHT + ROW_HEIGHT * (drawn.tiers.length + 1);
  canvas.style.height = `${height}px`;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.drawImage(spectrogram(samples, width), 0, 0, width, SPECTROGRAM_HEIGHT);

  const x = (time) => width * (time - drawn.start) / (drawn.end - drawn.start);
  pen.font = "14px system-ui, sans-serif";
  pen.textBaseline = "middle";
  drawn.tiers.forEach(([, segments], row) => drawTier(pen, segments, x, row));

  const [start, end] = chosen.segment;
  pen.strokeStyle = "#1f66b8";
  pen.strokeRect(x(start), 0, x(end) - x(start), height - ROW_HEIGHT);

  pen.fillStyle = "#555";
  pen.textAlign = "left";
  pen.fillText(clockTime(drawn.start), 0, height - ROW_HEIGHT / 2);
  pen.textAlign = "center";
  const names = drawn.tiers.map(([name]) => name).join(", ");
  pen.fillText(`0 to ${rate / 2000} kHz; ${names}`, width / 2, height - ROW_HEIGHT / 2);
  pen.textAlign = "right";
  pen.fillText(clockTime(drawn.end), width, height - ROW_HEIGHT / 2);
  canvas.dataset.start = drawn.start;
}

function drawTier(pen, segments, x, row) {
  const top = SPECTROGRAM_HEIGHT + ROW_HEIGHT * row;
  pen.textAlign = "center";
  for (const [start, end, text, , mark] of segments) {
    const width = x(end) - x(start);
    pen.fillStyle = mark ? "#ffe2b8" : "#f4f4f4";
    pen.fillRect(x(start), top, width, ROW_HEIGHT);
    pen.strokeStyle = "#999";
    pen.strokeRect(x(start), top, width, ROW_HEIGHT);
    pen.fillStyle = "#222";
    pen.fillText(text, x(start) + width / 2, top + ROW_HEIGHT / 2, Math.max(width - 2, 1));
  }
}

function choose(word, { plays }) {
  chosen?.node.classList.remove("chosen");
  chosen = word;
  word.node.classList.add("chosen");
  word.node.scrollIntoView({ block: "nearest" });

  const { track } = word;
  const [start, end, text, confidence, mark] = word.segment;
  const viewStart = Math.max(start - MARGIN_SECONDS, track.start);
  const viewEnd = Math.min(end + MARGIN_SECONDS, track.end, viewStart + MAX_VIEW_SECONDS);
  const isInView = (segment) => segment[1] > viewStart && segment[0] < viewEnd;
  const tiers = track.tiers.map(([name, segments]) => [name, segments.filter(isInView)]);
  view = { track, start: viewStart, end: viewEnd, tiers: tiers.filter(([, shown]) => shown.length) };

  const facts = [`${text}: ${start.toFixed(3)} to ${end.toFixed(3)} s`];
  if (confidence !== null) facts.push(`confidence ${confidence.toFixed(2)}`);
  if (mark) facts.push(`${mark}, ${doubts.indexOf(word) + 1} of ${doubts.length}`);
  if (!track.chunks.length) facts.push("no sound");
  byId("status").textContent = facts.join("; ");

  drawView();
  // A word that was not spoken has no length, so its surroundings are played.
  if (plays) play(track, ...(end > start ? [start, end] : [viewStart, viewEnd]));
}

function stepToDoubt(direction) {
  const ordered = direction > 0 ? doubts : [...doubts].reverse();
  const place = hasChosen ? chosen.index : -direction * Infinity;
  const next = ordered.find((word) => direction * (word.index - place) > 0) ?? ordered[0];
  hasChosen = true;
  if (next) choose(next, { plays: true });
}

function playView() {
  if (view) play(view.track, view.start, view.end);
}

// Play the segment under the pointer, or the whole view for a click on the spectrogram.
function playUnder(event) {
  if (!view) return;
  const time = view.start + (view.end - view.start) * event.offsetX / event.target.clientWidth;
  const [, segments] = view.tiers[Math.floor((event.offsetY - SPECTROGRAM_HEIGHT) / ROW_HEIGHT)] ?? [];
  const [start, end] = segments?.find(([first, last]) => first <= time && time < last) ?? [view.start, view.end];
  play(view.track, start, end);
}

// The transcript

const main = document.querySelector("main");
for (const [trackNumber, heading, segments] of lines) {
  const line = element(main, "p", "");
  element(line, "span", "heading", `${clockTime(segments[0][0])} ${heading}`);
  const text = element(line, "span", "");
  text.dir = "auto";
  for (const segment of segments) {
    const node = element(text, "span", segment[4] ? "word doubtful" : "word", segment[2]);
    node.dataset.index = words.length;
    text.append(" ");
    words.push({ node, segment, track: tracks[trackNumber], index: words.length });
  }
}
const doubts = words.filter((word) => word.segment[4]);
// The first word is shown at once, but stepping starts from before it.
let hasChosen = false;

main.addEventListener("click", (event) => {
  const word = words[event.target.dataset.index];
  if (!word) return;
  hasChosen = true;
  choose(word, { plays: true });
});
byId("view").addEventListener("click", playUnder);
byId("play").addEventListener("click", playView);
byId("next").addEventListener("click", () => stepToDoubt(1));
byId("previous").addEventListener("click", () => stepToDoubt(-1));
byId("next").disabled = byId("previous").disabled = !doubts.length;
addEventListener("resize", drawView);
addEventListener("keydown", (event) => {
  const action = { n: () => stepToDoubt(1), p: () => stepToDoubt(-1), " ": playView }[event.key];
  if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  action();
});

if (words.length) choose(words[0], { plays: false });
else byId("status").textContent = "There are no words.";
