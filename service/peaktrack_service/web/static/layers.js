// What a chart can draw. Each function returns a layer, which paints onto a surface: a canvas context, `xs` in pixels
// for the chart's rows, `x` and `y` from values to pixels, the plotting `box`, the pixel `ratio`,
// `colour` by name, and `isAfterGap(row)`.

const SPARSE_PIXELS = 6;
const SPIKE_SHARE = 0.02;
const SPIKE_PIXELS = 20;
const LABEL_PIXELS = 11;

const pitch = ({ xs, box }) => box.width / Math.max(xs.length, 1);

/** A bar from `low` to `high` in each row, so that a single extreme always shows. */
export const bars =
  (low, high, colour, widest = Infinity) =>
  (surface) => {
    const { context, xs, y, ratio } = surface;
    const most = Math.min(widest * ratio, 3 * pitch(surface));
    context.beginPath();
    xs.forEach((x, row) => {
      if (low[row] == null || low[row] === high[row]) return;
      const width = Math.max(Math.min(x - (xs[row - 1] ?? surface.box.left), most), 1.5 * ratio);
      context.rect(x - width + ratio / 2, y(high[row]), width, Math.max(y(low[row]) - y(high[row]), ratio));
    });
    context.fillStyle = surface.colour(colour);
    context.fill();
  };

export const dots =
  (values, colour, size = 1) =>
  (surface) => {
    const { context, xs, y, ratio } = surface;
    const radius = size * ratio * (pitch(surface) > SPARSE_PIXELS * ratio ? 2.4 : 1.2);
    context.beginPath();
    xs.forEach((x, row) => {
      if (values[row] == null) return;
      context.moveTo(x, y(values[row]));
      context.arc(x, y(values[row]), radius, 0, 2 * Math.PI);
    });
    context.fillStyle = surface.colour(colour);
    context.fill();
  };

/** A stroke out to each extreme that lies far beyond nearly all others, as one thin bar is easy to miss. */
export const spikes = (low, high, colour) => (surface) => {
  const { context, xs, y, ratio } = surface;
  context.fillStyle = surface.colour(colour);
  for (const [values, outward] of [
    [low, 1],
    [high, -1],
  ]) {
    const reaches = values.map((value) => (value == null ? -Infinity : outward * y(value)));
    const usual = [...reaches].sort((a, b) => b - a)[Math.ceil(SPIKE_SHARE * values.length)];
    reaches.forEach((reach, row) => {
      if (low[row] === high[row] || !(reach - usual > SPIKE_PIXELS * ratio && Number.isFinite(usual))) return;
      context.fillRect(xs[row] - ratio / 2, outward * usual, ratio, outward * (reach - usual));
    });
  }
};

/** A line that holds each value until the next, and passes through both extremes of a row. */
export const steps = (low, high, colour) => (surface) => {
  const { context, xs, y, ratio, isAfterGap } = surface;
  let level = null;
  context.beginPath();
  xs.forEach((x, row) => {
    if (level !== null) context[isAfterGap(row) ? "moveTo" : "lineTo"](x, level);
    if (low[row] == null) return;
    const ends = [y(low[row]), y(high[row])].sort((a, b) => Math.abs(a - level) - Math.abs(b - level));
    for (level of ends) context.lineTo(x, level);
  });
  Object.assign(context, { strokeStyle: surface.colour(colour), lineWidth: 1.8 * ratio, lineJoin: "round" });
  context.stroke();
};

/** A line at each of `xs`, or only a tick at the top where lines would cover the chart. */
export const marks = (xs, colour) => (surface) => {
  const { context, box, ratio } = surface;
  const crowded = xs.length > box.width / ratio / 12;
  context.fillStyle = surface.colour(colour);
  for (const x of xs) {
    context.globalAlpha = 0.8;
    context.fillRect(Math.round(x), box.top, ratio, 5 * ratio);
    context.globalAlpha = 0.3;
    if (!crowded) context.fillRect(Math.round(x), box.top, ratio, box.height);
  }
  context.globalAlpha = 1;
};

/** A line through each row's reading, or through both its extremes. A row with none leaves a gap, as silence does. */
export const line = (low, high, colour) => (surface) => {
  const { context, xs, y, ratio, isAfterGap } = surface;
  let level = null;
  context.beginPath();
  xs.forEach((x, row) => {
    if (low[row] == null || isAfterGap(row)) level = null;
    if (low[row] == null) return;
    const ends = [y(low[row]), y(high[row])].sort((a, b) => Math.abs(a - level) - Math.abs(b - level));
    if (level === null) context.moveTo(x, ends[0]);
    for (level of ends) context.lineTo(x, level);
  });
  Object.assign(context, { strokeStyle: surface.colour(colour), lineWidth: 1.2 * ratio, lineJoin: "round" });
  context.stroke();
};

/** A cross at each `[x, y]`. One beyond the scale is drawn at its edge, and one with no `y` at the foot. */
export const crosses = (points) => (surface) => {
  const { context, x, y, box, ratio, colour } = surface;
  const [arm, foot] = [4 * ratio, box.top + box.height];
  context.beginPath();
  for (const [at, value] of points) {
    const level = Math.min(Math.max(value == null ? foot : y(value), box.top + arm), foot - arm);
    for (const slope of [1, -1]) {
      context.moveTo(x(at) - arm, level - slope * arm);
      context.lineTo(x(at) + arm, level + slope * arm);
    }
  }
  Object.assign(context, { strokeStyle: colour("text"), lineWidth: 1.5 * ratio });
  context.stroke();
};

/** A tint over each stretch `[from, to]`, never so thin that it could be missed. */
export const tints = (stretches, colour) => (surface) => {
  const { context, x, box, ratio } = surface;
  context.fillStyle = surface.colour(colour);
  for (const [from, to] of stretches)
    context.fillRect(x(from), box.top, Math.max(x(to) - x(from), 2 * ratio), box.height);
};

/** A dashed line at either limit of each `{ from, to, low, high }`. */
export const limits = (stretches) => (surface) => {
  const { context, x, y, ratio, colour } = surface;
  context.save();
  context.beginPath();
  for (const { from, to, low, high } of stretches) {
    for (const limit of [low, high].filter((end) => end != null)) {
      context.moveTo(x(from), y(limit));
      context.lineTo(x(to), y(limit));
    }
  }
  Object.assign(context, { strokeStyle: colour("failed"), lineWidth: 1.5 * ratio });
  context.setLineDash([6 * ratio, 4 * ratio]);
  context.stroke();
  context.restore();
};

/** A line at each rising `[x, label]`, with the label where there is room for it. */
export const flags = (flagged) => (surface) => {
  const { context, x, box, ratio, colour } = surface;
  const [gap, right] = [3 * ratio, box.left + box.width];
  Object.assign(context, {
    font: `${LABEL_PIXELS * ratio}px system-ui, sans-serif`,
    textAlign: "left",
    textBaseline: "top",
  });
  Object.assign(context, { fillStyle: colour("text"), strokeStyle: colour("card"), lineWidth: gap });
  for (const [at] of flagged) context.fillRect(Math.round(x(at)), box.top, ratio, box.height);
  // The latest are labelled first.
  let taken = Infinity;
  for (const [at, label] of [...flagged].reverse()) {
    const { width } = context.measureText(label);
    const left = [x(at) + gap, x(at) - gap - width].find((start) => start + width <= Math.min(taken, right));
    if (!label || !(left >= box.left) || x(at) > taken) continue;
    context.strokeText(label, left, box.top + ratio);
    context.fillText(label, left, box.top + ratio);
    taken = Math.min(left, x(at)) - gap;
  }
};
