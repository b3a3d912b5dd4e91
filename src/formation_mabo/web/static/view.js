// Which part of the floor is shown: between metres in the world, and pixels from the canvas's top left corner.

/** Pixels in a metre. */
const LEAST_SCALE = 0.5;
const MOST_SCALE = 2000;
/** Metres around what is fitted. */
const MARGIN = 0.6;

export class View {
  centre = [0, 0];
  scale = 100;
  width = 1;
  height = 1;
  /** Until someone pans or zooms, it keeps the fleet in sight. */
  automatic = true;

  toScreen = ([x, y]) => [
    this.width / 2 + (x - this.centre[0]) * this.scale,
    this.height / 2 - (y - this.centre[1]) * this.scale,
  ];

  toWorld = ([right, down]) => [
    this.centre[0] + (right - this.width / 2) / this.scale,
    this.centre[1] - (down - this.height / 2) / this.scale,
  ];

  shows(place) {
    const [right, down] = this.toScreen(place);
    const rim = (MARGIN * this.scale) / 3;
    return right > rim && right < this.width - rim && down > rim && down < this.height - rim;
  }

  pan(right, down) {
    this.centre = [this.centre[0] - right / this.scale, this.centre[1] + down / this.scale];
    this.automatic = false;
  }

  /** What lies under `pixel` stays there. */
  zoom(factor, pixel = [this.width / 2, this.height / 2]) {
    const place = this.toWorld(pixel);
    this.scale = Math.min(Math.max(this.scale * factor, LEAST_SCALE), MOST_SCALE);
    const moved = this.toScreen(place);
    this.pan(pixel[0] - moved[0], pixel[1] - moved[1]);
  }

  fit(places) {
    const [across, up] = [0, 1].map((axis) => {
      const values = places.map((place) => place[axis]);
      const [low, high] = [values.reduce((a, b) => Math.min(a, b)), values.reduce((a, b) => Math.max(a, b))];
      return { middle: (low + high) / 2, span: high - low + 2 * MARGIN };
    });
    this.centre = [across.middle, up.middle];
    this.scale = Math.max(Math.min(this.width / across.span, this.height / up.span), LEAST_SCALE);
    this.automatic = true;
  }

  /** Clears a canvas, and returns its pen, which draws in the pixels of `toScreen`. */
  penOf(canvas) {
    const [width, height] = [this.width, this.height].map((pixels) => Math.round(pixels * devicePixelRatio));
    if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
    const pen = canvas.getContext("2d");
    pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    pen.clearRect(0, 0, this.width, this.height);
    return pen;
  }
}
