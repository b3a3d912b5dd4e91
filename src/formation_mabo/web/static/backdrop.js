// What stands still on the floor: the grid, the map, and the scenario's obstacles. It has a canvas of its own.

import { disc, line, polygon } from "./pen.js";

const SOLID = "#475569";
const GRID = "#e6e9ee";
const LEAST_GRID_PIXELS = 45;

/** Resolves to the map, with an `image` that can be drawn. */
export async function decoded(map) {
  const bytes = Uint8Array.from(atob(map.png), (character) => character.charCodeAt(0));
  return { image: await createImageBitmap(new Blob([bytes])), resolution: map.resolution, origin: map.origin };
}

/** Metres between the grid's lines: 1, 2 or 5 times a power of ten. */
export function gridSpacing(view) {
  const least = LEAST_GRID_PIXELS / view.scale;
  const power = 10 ** Math.floor(Math.log10(least));
  return Number([1, 2, 5, 10].map((step) => step * power).find((spacing) => spacing >= least).toPrecision(1));
}

export const arenaCorners = ([[left, right], [bottom, top]]) => [[left, bottom], [right, bottom], [right, top], [left, top]];

export function mapCorners({ image, resolution, origin: [x, y, yaw] }) {
  const [cos, sin] = [resolution * Math.cos(yaw), resolution * Math.sin(yaw)];
  const cells = arenaCorners([[0, image.width], [0, image.height]]);
  return cells.map(([column, row]) => [x + cos * column - sin * row, y + sin * column + cos * row]);
}

function drawGrid(pen, view) {
  const spacing = gridSpacing(view);
  const step = spacing * view.scale;
  const [left, top] = view.toScreen(view.toWorld([0, 0]).map((metres) => spacing * Math.floor(metres / spacing)));
  for (let x = left; x < view.width; x += step) line(pen, [[x, 0], [x, view.height]], GRID, 1);
  for (let y = top - step; y < view.height; y += step) line(pen, [[0, y], [view.width, y]], GRID, 1);
}

function drawMap(pen, view, { image, resolution, origin }) {
  const cellPixels = resolution * view.scale;
  pen.save();
  pen.translate(...view.toScreen(origin));
  pen.rotate(-origin[2]);
  pen.scale(cellPixels, -cellPixels);
  // Large cells keep their edges, and thin walls survive being made small.
  pen.imageSmoothingEnabled = cellPixels < 1;
  pen.imageSmoothingQuality = "medium";
  pen.drawImage(image, 0, 0);
  pen.restore();
}

export function drawBackdrop(pen, view, layout, map) {
  drawGrid(pen, view);
  if (map) drawMap(pen, view, map);
  for (const corners of layout.polygons) polygon(pen, corners.map(view.toScreen), SOLID);
  for (const [x, y, radius] of layout.circles) disc(pen, view.toScreen([x, y]), radius * view.scale, SOLID);
  if (layout.arena) {
    const corners = arenaCorners(layout.arena).map(view.toScreen);
    line(pen, [...corners, corners[0]], "#94a3b8", 1.5, [8, 6]);
  }
}
