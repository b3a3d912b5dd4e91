// The table of robots, and the list of events.

import { byId, element, sentence, show } from "./dom.js";
import { OLD_POSE, liveness, store } from "./store.js";

const TONES = { lost: "fault", stopped: "fault", fault: "fault", waiting: "warning", blocked: "warning", driving: "good" };
const LOW_BATTERY = 0.2;
const UNKNOWN = "–";

let rows = [];

function newRow({ name, colour }) {
  const dot = element("span", "dot");
  dot.style.background = colour;
  const state = element("span", "pill");
  const [battery, age, solveTime] = [element("td"), element("td"), element("td")];
  const [fault, warning] = [element("p"), element("p")];
  const notes = element("td", "notes", fault, warning);
  notes.colSpan = 5;
  const figures = element("tr", "", element("td", "name", dot, name), element("td", "", state), battery, age, solveTime);
  const body = element("tbody", "", figures, element("tr", "", notes));
  return { name, body, state, battery, age, solveTime, fault, warning };
}

export function buildRobots() {
  rows.forEach((row) => row.body.remove());
  rows = store.layout.robots.map(newRow);
  byId("robots").append(...rows.map((row) => row.body));
}

/** A `RobotStatus`, or as much of one as is known. */
function healthOf(name, index) {
  if (liveness() !== "live") return { state: "unknown" };
  if (!store.status) return { state: "simulated", solve_time: store.scene.robots[index]?.solve_time };
  const robot = store.status.robots[name] ?? { state: "unknown" };
  return { ...robot, age: robot.age == null ? null : robot.age + store.age };
}

const figure = (value, factor, decimals, unit) => (value == null ? UNKNOWN : (value * factor).toFixed(decimals) + unit);

export function renderRobots() {
  rows.forEach((row, index) => {
    const { state, battery, age, solve_time, fault = "", remedy = "", warning = "" } = healthOf(row.name, index);
    show(row.state, state, TONES[state]);
    show(row.battery, figure(battery, 100, 0, "%"), (battery ?? 1) < LOW_BATTERY ? "warning" : "plain");
    show(row.age, figure(age, 1, 1, " s"), age > OLD_POSE ? "warning" : "plain");
    show(row.solveTime, figure(solve_time, 1000, 1, " ms"));
    // The header tells of the emergency stop once, for all robots.
    const explained = state === "stopped" && store.status.stopped;
    show(row.fault, explained ? "" : `${sentence(fault)} ${sentence(remedy)}`.trim(), "fault");
    show(row.warning, sentence(warning), "warning");
  });
}

export function renderEvents() {
  const items = store.events.map(({ time, level, text }) => {
    const clock = new Date(1000 * time).toTimeString().slice(0, "hh:mm:ss".length);
    const item = element("li", "", element("time", "", clock), text);
    item.dataset.tone = level;
    return item;
  });
  byId("events").replaceChildren(...items.reverse());
}
