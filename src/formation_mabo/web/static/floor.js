// The floor: its two canvases, what the view is fitted to, and when each is drawn again.

import { arenaCorners, decoded, drawBackdrop, gridSpacing, mapCorners } from "./backdrop.js";
import { byId, show } from "./dom.js";
import { drawFleet } from "./drawing.js";
import { Gestures } from "./gestures.js";
import { store } from "./store.js";
import { View } from "./view.js";

const ZOOM_STEP = 1.5;
/** Metres around each robot that a fitted view shows, at least. */
const ROOM = 1;
/** Metres. A larger map or arena would make the robots tiny, so the view is not fitted to it. */
const LARGEST_FITTED = 25;

export const view = new View();
const gestures = new Gestures(byId("fleet"), view, redraw);
let map = null;
let drawnBackdrop = [];
let waitsForFrame = false;

const poses = () => store.scene.robots.map((robot) => robot.pose).filter(Boolean);

function fit() {
  const { layout, scene } = store;
  if (!layout) return;
  const robots = poses().length ? poses() : layout.robots.map((robot) => robot.start);
  const outlines = [map && mapCorners(map), layout.arena && arenaCorners(layout.arena)].filter(Boolean);
  const isSmall = ([a, , b]) => Math.hypot(a[0] - b[0], a[1] - b[1]) < LARGEST_FITTED;
  view.fit([
    ...robots.flatMap(([x, y]) => [[x - ROOM, y - ROOM], [x + ROOM, y + ROOM]]),
    ...outlines.filter(isSmall).flat(),
    ...layout.waypoints,
    ...scene.robots.flatMap((robot) => robot.path),
    ...store.trails.flat(),
  ]);
}

function draw() {
  waitsForFrame = false;
  if (!store.layout?.planar) return;
  if (view.automatic && !gestures.draft && !poses().every((pose) => view.shows(pose))) fit();
  // A large map is slow to draw.
  const backdrop = [store.layout, map, ...view.centre, view.scale, view.width, view.height];
  if (backdrop.some((part, index) => part !== drawnBackdrop[index])) {
    drawnBackdrop = backdrop;
    drawBackdrop(view.penOf(byId("backdrop")), view, store.layout, map);
    show(byId("scale"), `grid ${gridSpacing(view)} m`);
  }
  drawFleet(view.penOf(byId("fleet")), view, gestures.draft);
}

export function redraw() {
  if (!waitsForFrame) requestAnimationFrame(draw);
  waitsForFrame = true;
}

function refit() {
  if (view.automatic) fit();
  redraw();
}

export function buildFloor() {
  byId("floor").parentElement.classList.toggle("floorless", !store.layout.planar);
  for (const id of ["key", "zoom"]) byId(id).hidden = !store.layout.planar;
  refit();
}

export async function loadMap() {
  const wanted = store.map;
  const loaded = wanted && (await decoded(wanted));
  if (wanted !== store.map) return loaded?.image.close();
  map?.image.close();
  map = loaded;
  refit();
}

export function wireFloor() {
  const actions = { "zoom-in": () => view.zoom(ZOOM_STEP), "zoom-out": () => view.zoom(1 / ZOOM_STEP), fit };
  for (const [id, action] of Object.entries(actions)) {
    byId(id).onclick = () => {
      action();
      redraw();
    };
  }
  new ResizeObserver(([{ contentRect }]) => {
    Object.assign(view, { width: contentRect.width, height: contentRect.height });
    refit();
  }).observe(byId("floor"));
}
