// Strokes on a canvas. Places are pairs of x and y, in whatever units the canvas is set to.

function trace(pen, places) {
  pen.beginPath();
  for (const [x, y] of places) pen.lineTo(x, y);
}

function stroke(pen, colour, width, dashes) {
  pen.strokeStyle = colour;
  pen.lineWidth = width;
  pen.lineCap = pen.lineJoin = "round";
  pen.setLineDash(dashes);
  pen.stroke();
}

export function line(pen, places, colour, width, dashes = []) {
  trace(pen, places);
  stroke(pen, colour, width, dashes);
}

export function polygon(pen, corners, colour) {
  trace(pen, corners);
  pen.fillStyle = colour;
  pen.fill();
}

export function disc(pen, [x, y], radius, colour) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  pen.fillStyle = colour;
  pen.fill();
}

export function ring(pen, [x, y], radius, colour, width, dashes = []) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  stroke(pen, colour, width, dashes);
}

/** The place at this distance and angle from another. */
export const towards = ([x, y], distance, angle) => [x + distance * Math.cos(angle), y + distance * Math.sin(angle)];

export function arrow(pen, from, to, colour, width) {
  const back = Math.atan2(from[1] - to[1], from[0] - to[0]);
  line(pen, [from, to], colour, width);
  line(pen, [towards(to, 4 * width, back - 0.5), to, towards(to, 4 * width, back + 0.5)], colour, width);
}

/** A colour of six digits, made see-through. */
export const faint = (colour, opacity) => colour + Math.round(255 * opacity).toString(16).padStart(2, "0");
