// Plays the run that replay.rs describes.
"use strict";

/** @typedef {[number, number]} Pair */
/** @typedef {{at: number, places: Pair[], links: Pair[], leaders: (number | null)[], stopped: number[], routes: number[][]}} Scene */
/** @typedef {[at: number, from: number, to: number, kind: "start" | "request" | "reply"]} Flash */
/** @typedef {{names: string[], duration: number, scenes: Scene[], flashes: Flash[]}} Replay */

/** How long a message stays in view, in the viewer's seconds. */
const GLOW = 1.5;
/** The speed at which a search can be followed. */
const SLOW = "0.02";
/** With more nodes than this, their names would hide the mesh. */
const MOST_NAMED = 60;
/** Pixels around the mesh. */
const MARGIN = 30;

/**
 * @template T
 * @param {string} id
 * @param {new () => T} kind
 * @returns {T}
 */
function element(id, kind) {
  const found = document.getElementById(id);
  if (found instanceof kind) return found;
  throw new Error(`the page has no ${id}`);
}

/** @type {Replay} */
const { names, duration, scenes, flashes } = JSON.parse(element("replay", HTMLScriptElement).text);
const canvas = element("mesh", HTMLCanvasElement);
const pen = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
const slider = element("time", HTMLInputElement);
const speed = element("speed", HTMLSelectElement);
const playButton = element("play", HTMLButtonElement);

// A scene leaves out what has not changed.
scenes.forEach((scene, index) => (scenes[index] = { ...scenes[index - 1], ...scene }));
const everywhere = [...new Set(scenes.map((scene) => scene.places))].flat();
const least = [0, 1].map((axis) => everywhere.reduce((low, place) => Math.min(low, place[axis]), Infinity));
const extent = [0, 1].map((axis) => everywhere.reduce((far, place) => Math.max(far, place[axis] - least[axis]), 1));

let now = 0;
/** The viewer's time at the last picture, while it plays. @type {number | null} */
let lastDrawn = null;

/**
 * Each node's pixel, between two scenes.
 * @param {Scene} scene
 * @param {Scene} next
 * @returns {Pair[]}
 */
function pixels(scene, next) {
  const size = [canvas.clientWidth, canvas.clientHeight];
  const scale = Math.min(...size.map((side, axis) => (side - 2 * MARGIN) / extent[axis]));
  const share = next === scene ? 0 : (now - scene.at) / (next.at - scene.at);
  return scene.places.map((place, node) => {
    const [x, y] = place.map((from, axis) => {
      const metres = from + (next.places[node][axis] - from) * share - least[axis];
      return size[axis] / 2 + (metres - extent[axis] / 2) * scale;
    });
    return [x, size[1] - y];
  });
}

/**
 * @param {Pair[][]} lines
 * @param {string} colour
 * @param {number} width
 */
function stroke(lines, colour, width) {
  pen.beginPath();
  for (const line of lines) line.forEach((pixel, index) => (index ? pen.lineTo(...pixel) : pen.moveTo(...pixel)));
  Object.assign(pen, { strokeStyle: colour, lineWidth: width, lineCap: "round", lineJoin: "round" });
  pen.stroke();
}

/**
 * @param {Pair} pixel
 * @param {string} colour
 * @param {number} radius
 */
function dot(pixel, colour, radius) {
  pen.beginPath();
  pen.arc(...pixel, radius, 0, 2 * Math.PI);
  pen.fillStyle = colour;
  pen.fill();
}

/**
 * Also sets the colour for the name beside it.
 * @param {Pair} pixel
 * @param {number} radius
 */
function cross([x, y], radius) {
  const colour = "#c0262d";
  for (const side of [-radius, radius]) stroke([[[x - side, y - radius], [x + side, y + radius]]], colour, 2);
  pen.fillStyle = colour;
}

/** @param {number | null} leader */
function colourOf(leader) {
  return leader === null ? "#667085" : `hsl(${(leader * 137.5) % 360} 55% 45%)`;
}

function draw() {
  [canvas.width, canvas.height] = [canvas.clientWidth, canvas.clientHeight].map((side) => side * devicePixelRatio);
  pen.scale(devicePixelRatio, devicePixelRatio);
  const index = scenes.findLastIndex((scene) => scene.at <= now);
  const scene = scenes[index];
  const at = pixels(scene, scenes[index + 1] ?? scene);
  const radius = names.length > 300 ? 2.5 : 4.5;
  /** @param {number[]} nodes */
  const line = (nodes) => nodes.map((node) => at[node]);

  stroke(scene.links.map(line), "#e2e5ea", 1);
  for (const link of scene.links) {
    const [own, other] = link.map((node) => scene.leaders[node]);
    if (own !== null && own === other) stroke([line(link)], colourOf(own), link.includes(own) ? 1 : 0.25);
  }
  stroke(scene.routes.map(line), "#0072b288", 4);
  for (const [time, from, to, kind] of flashes) {
    const age = (now - time) / Number(speed.value) / GLOW;
    if (age < 0 || age > 1) continue;
    const colour = kind === "reply" ? "#009e73" : "#f08000";
    pen.globalAlpha = 1 - age;
    stroke([line([from, to])], colour, 2.5);
    dot(at[to], `${colour}55`, radius * (2 + 2 * age));
  }
  pen.globalAlpha = 1;
  pen.font = "12px system-ui, sans-serif";
  const stopped = new Set(scene.stopped);
  scene.leaders.forEach((leader, node) => {
    if (stopped.has(node)) cross(at[node], radius);
    else dot(at[node], colourOf(leader), leader === node ? 1.8 * radius : radius);
    if (names.length <= MOST_NAMED) pen.fillText(names[node], at[node][0] + 9, at[node][1] - 8);
  });
  slider.value = String(now);
  element("clock", HTMLOutputElement).value = `${now.toFixed(2)} s`;
}

/** @param {boolean} plays */
function setPlaying(plays) {
  lastDrawn = plays ? performance.now() : null;
  playButton.textContent = plays ? "Pause" : "Play";
}

function advance() {
  if (lastDrawn !== null) {
    now = Math.min(duration, now + ((performance.now() - lastDrawn) / 1000) * Number(speed.value));
    setPlaying(now < duration);
    draw();
  }
  requestAnimationFrame(advance);
}

playButton.onclick = () => {
  if (now >= duration) now = 0;
  setPlaying(lastDrawn === null);
};
element("search", HTMLButtonElement).onclick = () => {
  const starts = flashes.filter((flash) => flash[3] === "start").map((flash) => flash[0]);
  now = starts.find((start) => start > now) ?? starts[0] ?? now;
  speed.value = SLOW;
  setPlaying(true);
};
slider.max = String(duration);
slider.oninput = () => {
  now = Number(slider.value);
  draw();
};
speed.onchange = window.onresize = draw;
draw();
advance();
