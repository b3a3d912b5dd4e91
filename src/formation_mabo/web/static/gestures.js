// The mouse and fingers on the floor: pan, zoom, and aiming a goal.

import { isAiming, order, setAiming } from "./commands.js";
import { store } from "./store.js";

/** A shorter drag is a click. */
const LEAST_DRAG_PIXELS = 12;
const ZOOM_PER_WHEEL_PIXEL = 0.0015;

const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
const bearing = (from, to) => Math.atan2(to[1] - from[1], to[0] - from[0]);
const middle = (places) => [0, 1].map((axis) => places.reduce((sum, place) => sum + place[axis], 0) / places.length);

export class Gestures {
  /** The pose of a goal that is being dragged. */
  draft = null;
  #pointers = new Map();
  #view;

  constructor(canvas, view, onChange) {
    this.#view = view;
    const handlers = {
      pointerdown: this.#press,
      pointermove: this.#move,
      pointerup: this.#lift,
      pointercancel: this.#forget,
      wheel: this.#wheel,
    };
    for (const [kind, handler] of Object.entries(handlers)) {
      const listener = (event) => {
        if (kind === "pointermove" && !this.#pointers.has(event.pointerId)) return;
        handler.call(this, event, [event.offsetX, event.offsetY]);
        onChange();
      };
      canvas.addEventListener(kind, listener, { passive: false });
    }
  }

  #press(event, pixel) {
    event.target.setPointerCapture(event.pointerId);
    this.#pointers.set(event.pointerId, pixel);
    const aims = isAiming() && this.#pointers.size === 1 && event.button === 0;
    this.draft = aims ? this.#facingAway(this.#view.toWorld(pixel)) : null;
  }

  /** Without a drag, the formation ends up facing the way that it went. */
  #facingAway(place) {
    const poses = store.scene.robots.map((robot) => robot.pose).filter(Boolean);
    return [...place, poses.length ? bearing(middle(poses), place) : 0];
  }

  #move(event, pixel) {
    const before = [...this.#pointers.values()];
    this.#pointers.set(event.pointerId, pixel);
    const after = [...this.#pointers.values()];
    if (this.draft) {
      const dragged = distance(this.#view.toScreen(this.draft), pixel) > LEAST_DRAG_PIXELS;
      if (dragged) this.draft[2] = bearing(this.draft, this.#view.toWorld(pixel));
      return;
    }
    const [from, to] = [middle(before), middle(after)];
    this.#view.pan(to[0] - from[0], to[1] - from[1]);
    if (after.length === 2 && distance(...before) > 0) this.#view.zoom(distance(...after) / distance(...before), to);
  }

  #lift(event) {
    if (this.draft && isAiming()) {
      order("goal", { poses: [this.draft] });
      setAiming(false);
    }
    this.#forget(event);
  }

  #forget(event) {
    this.#pointers.delete(event.pointerId);
    this.draft = null;
  }

  #wheel(event, pixel) {
    event.preventDefault();
    this.#view.zoom(Math.exp(-ZOOM_PER_WHEEL_PIXEL * event.deltaY), pixel);
  }
}
