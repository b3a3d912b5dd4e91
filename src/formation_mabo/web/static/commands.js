// The Stop button and the panel of commands. Each order shows its result or its refusal.

import { send } from "./connection.js";
import { byId, element, sentence, show } from "./dom.js";
import { disc } from "./pen.js";
import { liveness, store, takesCommands } from "./store.js";

const WORDS = {
  stop: ["Stop", "The emergency stop is latched."],
  release: ["Release", "The stop is released."],
  arm: ["Arm", "The fleet is armed."],
  disarm: ["Disarm", "The fleet is disarmed."],
  confirm: ["Confirm", "The marks are confirmed."],
  goal: ["Goal", "The goal is accepted."],
  cancel: ["Cancel", "The fleet has heard the cancellation."],
};
const ADVICE = {
  stopped: "The emergency stop holds every robot. Release it, and then arm the fleet.",
  disarmed: "The robots stand still until the fleet is armed.",
  waiting: "The fleet sets off when every robot is ready.",
  placing: "Put each robot on its start, and then confirm.",
};
const GOAL_TONES = { arrived: "good", blocked: "warning", failed: "fault" };
const ICON_PIXELS = 60;
/** A success is soon outdated. A refusal stays until the next order. */
const SUCCESS_SHOWN_MS = 8000;

let latestOrder = 0;

function forgetSuccess(serial) {
  if (serial === latestOrder && byId("answer").dataset.tone === "good") show(byId("answer"), "");
}

export async function order(command, details = {}) {
  const [label, success] = WORDS[command];
  const serial = ++latestOrder;
  show(byId("answer"), `${label}: waiting for the fleet.`);
  const refusal = await send({ command, stamp: store.stamp, ...details });
  if (refusal) {
    show(byId("answer"), `${label} failed: ${refusal}.`, "fault");
    byId("answer").scrollIntoView({ block: "nearest" });
  } else if (serial === latestOrder) {
    show(byId("answer"), success, "good");
    setTimeout(forgetSuccess, SUCCESS_SHOWN_MS, serial);
  }
}

export const isAiming = () => byId("floor").classList.contains("aiming");

/** While aiming, a press on the floor sets a goal. Otherwise it pans, so that a stray touch moves no robot. */
export function setAiming(aiming) {
  byId("floor").classList.toggle("aiming", aiming);
  byId("aim").ariaPressed = String(aiming);
  byId("hint").hidden = !aiming;
}

function stop() {
  if (byId("stop").disabled) return;
  order("stop");
  setAiming(false);
}

export function wireCommands() {
  // As the button goes down, since a finger that slips makes no click. A click without a pointer is a key's.
  byId("stop").onpointerdown = stop;
  byId("stop").onclick = (event) => event.detail === 0 && stop();
  for (const command of ["release", "arm", "disarm", "confirm"]) byId(command).onclick = () => order(command);
  byId("cancel").onclick = () => order("cancel", { goal_id: store.status.goals.at(-1).id });
  byId("aim").onclick = () => setAiming(!isAiming());
  for (const kind of ["keydown", "keyup"]) {
    addEventListener(kind, (event) => {
      if (event.key === "Escape") setAiming(false);
      if (event.key !== " ") return;
      // The space bar must never press the button that has the focus, which may be Arm.
      event.preventDefault();
      if (kind === "keydown" && !event.repeat) stop();
    });
  }
}

/** Ahead is up. */
function shapeIcon(slots) {
  const icon = element("canvas");
  icon.width = icon.height = ICON_PIXELS;
  const axes = [0, 1].map((axis) => slots.map((slot) => slot[axis]));
  const middles = axes.map((values) => (Math.min(...values) + Math.max(...values)) / 2);
  const offsets = slots.map(([ahead, left]) => [middles[1] - left, middles[0] - ahead]);
  const scale = (0.36 * ICON_PIXELS) / Math.max(...offsets.flat().map(Math.abs));
  const radius = Math.max(2, 11 / Math.sqrt(slots.length));
  offsets.forEach((offset, robot) => {
    const place = offset.map((value) => ICON_PIXELS / 2 + scale * value);
    disc(icon.getContext("2d"), place, radius, store.layout.robots[robot].colour);
  });
  return icon;
}

export function buildShapes() {
  const buttons = Object.entries(store.layout.shapes).map(([name, slots]) => {
    const button = element("button", "", shapeIcon(slots), name);
    button.onclick = () => order("goal", { slots });
    return button;
  });
  byId("shapes").replaceChildren(...buttons);
}

const isUnderWay = (goal) => ["driving", "blocked"].includes(goal?.status);

function goalText(goal) {
  const left = isUnderWay(goal) ? `, ${goal.distance_remaining.toFixed(2)} m to go` : "";
  return `Goal: ${goal.status}${left}. ${sentence(goal.reason)}`.trim();
}

export function renderCommands() {
  const live = liveness() === "live";
  const status = live ? store.status : null;
  const goal = status?.goals.at(-1);
  const learning = Boolean(store.layout?.episodes);
  // Stop is offered even without a connection: it travels by itself, and may still get through.
  const over = liveness() === "ended" && (store.layout.rehearsal || !store.connected);
  byId("stop").disabled = Boolean(store.layout) && (!takesCommands() || over);
  byId("commands").hidden = byId("stop").disabled;
  byId("release").hidden = !status?.stopped;
  byId("confirm").hidden = status?.state !== "placing";
  // Arming also clears latched faults.
  const faulty = Object.values(status?.robots ?? {}).some((robot) => robot.state === "fault");
  byId("arm").disabled = !status || status.stopped || (status.armed && !faulty);
  byId("disarm").disabled = !status?.armed;
  for (const id of ["aim", "cancel", "shapes"]) byId(id).hidden = learning;
  for (const button of [byId("aim"), ...byId("shapes").children]) button.disabled = !live;
  byId("cancel").disabled = !isUnderWay(goal);
  if (!live) setAiming(false);
  show(byId("advice"), ADVICE[status?.state] ?? "");
  show(byId("goal"), goal ? goalText(goal) : "", GOAL_TONES[goal?.status]);
}
