// What moves on the floor: the robots with their trails, plans and targets, goals, obstacles and people.

import { arrow, disc, faint, line, polygon, ring, towards } from "./pen.js";
import { OLD_POSE, liveness, store } from "./store.js";

const INK = "#17202c";
const OLD = "#aab2bd";
const GOAL = "#0b63ce";
const ALARM = "#d01f1f";
const OBSTACLE = "#c83c3c";
const PERSON = "#7c3aed";
const RING_COLOURS = { fault: ALARM, lost: ALARM, stopped: ALARM, blocked: "#e09400" };
/** Metres: the side of a cell in the obstacle layer. */
const OBSTACLE_SIZE = 0.05;
/** Seconds of a person's way that its arrow shows. */
const PREDICTION = 1;
const LEAST_ROBOT_PIXELS = 6;
/** Names are left out where they would cover each other. */
const LEAST_SCALE_FOR_NAMES = 55;

const pixelRadius = (view, look) => Math.max(look.radius * view.scale, LEAST_ROBOT_PIXELS);

function drawObstacles(pen, view) {
  const side = Math.max(OBSTACLE_SIZE * view.scale, 2);
  pen.fillStyle = OBSTACLE;
  for (const [x, y] of store.obstacles.map(view.toScreen)) pen.fillRect(x - side / 2, y - side / 2, side, side);
}

function drawPerson(pen, view, [x, y, vx, vy, radius]) {
  const place = view.toScreen([x, y]);
  const pixels = Math.max(radius * view.scale, LEAST_ROBOT_PIXELS);
  disc(pen, place, pixels, faint(PERSON, 0.2));
  ring(pen, place, pixels, PERSON, 1.5);
  disc(pen, place, 3, PERSON);
  const ahead = view.toScreen([x + PREDICTION * vx, y + PREDICTION * vy]);
  if (Math.hypot(vx, vy) * PREDICTION > radius) arrow(pen, place, ahead, PERSON, 2);
}

function drawShape(pen, view, places, colour, dashes) {
  for (const ends of store.layout.edges.map((edge) => edge.map((robot) => places[robot]))) {
    if (ends.every(Boolean)) line(pen, ends.map(view.toScreen), colour, 1, dashes);
  }
}

function drawWays(pen, view, { look, trail, path, plan, target }) {
  line(pen, trail.map(view.toScreen), faint(look.colour, 0.4), 1.5);
  line(pen, path.map(view.toScreen), faint(look.colour, 0.8), 2, [1, 6]);
  line(pen, plan.map(view.toScreen), look.colour, 3.5);
  if (target) ring(pen, view.toScreen(target), pixelRadius(view, look) + 3, look.colour, 1.5, [3, 4]);
  if (store.status?.state === "placing") ring(pen, view.toScreen(look.start), pixelRadius(view, look) + 6, look.colour, 3);
}

function drawRobot(pen, view, { look, pose, age }) {
  const place = view.toScreen(pose);
  const radius = pixelRadius(view, look);
  const alarm = RING_COLOURS[store.status?.robots[look.name]?.state];
  if (alarm && !store.ending) disc(pen, place, radius + 8, faint(alarm, 0.3));
  disc(pen, place, radius, age > OLD_POSE && !store.ending ? OLD : look.colour);
  ring(pen, place, radius, "#fff", 1.5);
  const nose = [[0.75, 0], [0.6, 2.4], [0.15, Math.PI], [0.6, -2.4]];
  polygon(pen, nose.map(([share, angle]) => towards(place, share * radius, angle - pose[2])), "#fff");
  if (view.scale > LEAST_SCALE_FOR_NAMES || (alarm && !store.status.stopped)) {
    Object.assign(pen, { font: "600 12px system-ui, sans-serif", textAlign: "center", fillStyle: INK });
    pen.fillText(look.name, place[0], place[1] - radius - 9);
  }
}

/** The formation as it would stand at this pose. */
function drawGoal(pen, view, pose, robots) {
  const place = view.toScreen(pose);
  for (const { look, slot } of robots.filter((robot) => robot.slot)) {
    const there = towards(pose, Math.hypot(...slot), pose[2] + Math.atan2(slot[1], slot[0]));
    disc(pen, view.toScreen(there), pixelRadius(view, look), faint(look.colour, 0.22));
  }
  disc(pen, place, 5, GOAL);
  arrow(pen, place, towards(place, 36, -pose[2]), GOAL, 2.5);
}

export function drawFleet(pen, view, draft) {
  const { layout, scene } = store;
  const robots = scene.robots.map((robot, index) => ({
    ...robot,
    look: layout.robots[index],
    trail: store.trails[index] ?? [],
  }));
  drawObstacles(pen, view);
  drawShape(pen, view, robots.map((robot) => robot.target), "#b6bec9", [3, 4]);
  drawShape(pen, view, robots.map((robot) => robot.pose), "#8792a1", []);
  for (const robot of robots) drawWays(pen, view, robot);
  if (draft ?? store.destination) drawGoal(pen, view, draft ?? store.destination, robots);
  // Between episodes the operator tracks nobody.
  const tracking = liveness() === "live" && store.status?.state !== "busy";
  if (tracking) for (const person of scene.people) drawPerson(pen, view, person);
  for (const robot of robots) if (robot.pose) drawRobot(pen, view, robot);
}
