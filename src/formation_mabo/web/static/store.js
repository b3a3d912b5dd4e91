// What the page knows, and whether that is still true. `web/messages.py` describes the fields.

const TRAIL_LENGTH = 600;
/** Seconds without an answer from the server, and without a word from the fleet. */
const SERVER_SILENCE = 1;
const FLEET_SILENCE = 2;
/** Seconds from which a robot's pose is shown as old. */
export const OLD_POSE = 1;

export const store = {
  layout: null,
  map: null,
  scene: { robots: [], people: [] },
  obstacles: [],
  trails: [],
  status: null,
  destination: null,
  events: [],
  results: null,
  ending: "",
  age: null,
  stamp: null,
  connected: false,
  askedAt: null,
};

export function accept({ trails, ...update }, askedAt) {
  // A robot on a planned trajectory is told no slot, and keeps the one it had.
  if (!update.layout) update.scene?.robots.forEach((robot, index) => (robot.slot ??= store.scene.robots[index]?.slot));
  Object.assign(store, update, { connected: true, askedAt });
  if (trails.anew) store.trails = [];
  trails.places.forEach((places, robot) => {
    const trail = (store.trails[robot] ??= []);
    trail.push(...places);
    trail.splice(0, trail.length - TRAIL_LENGTH);
  });
}

export const secondsSinceUpdate = () => (performance.now() - store.askedAt) / 1000;

export const takesCommands = () => store.layout?.engine === "robots";

/** One of: connecting, ended, disconnected, starting, silent, live. Only in the last is anything shown as current. */
export function liveness() {
  if (store.askedAt === null) return "connecting";
  if (store.ending) return "ended";
  if (!store.connected || secondsSinceUpdate() > SERVER_SILENCE) return "disconnected";
  if (store.age === null) return "starting";
  return store.age > FLEET_SILENCE ? "silent" : "live";
}
