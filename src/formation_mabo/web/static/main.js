// Starts the page, and hands each update to the parts that it concerns.

import { buildShapes, renderCommands, wireCommands } from "./commands.js";
import { follow } from "./connection.js";
import { buildFloor, loadMap, redraw, wireFloor } from "./floor.js";
import { renderHeader } from "./header.js";
import { buildRobots, renderEvents, renderRobots } from "./health.js";
import { renderReportLink, renderResults } from "./results.js";
import { accept, liveness, store } from "./store.js";

/** A connection that has fallen silent causes no event. */
const SILENCE_CHECK_MS = 100;

function render() {
  renderHeader();
  renderCommands();
  renderRobots();
  renderReportLink();
}

export function onUpdate(update, askedAt) {
  accept(update, askedAt);
  if (update.layout) {
    buildFloor();
    buildShapes();
    buildRobots();
  }
  if ("map" in update) loadMap();
  if (update.events) renderEvents();
  if (update.results) renderResults();
  render();
  redraw();
}

function onLoss() {
  store.connected = false;
  render();
}

wireCommands();
wireFloor();
follow(onUpdate, onLoss);
setInterval(() => liveness() === "live" || render(), SILENCE_CHECK_MS);
