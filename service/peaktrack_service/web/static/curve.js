// A small plot of one quantity against another.

import { svg } from "./dom.js";
import { shorten } from "./format.js";

const [HEIGHT, TOP, RIGHT_GAP, BOTTOM] = [190, 18, 14, 156];
const DIGIT_WIDTH = 6.5;
const LABEL_WIDTH = 80;

/**
 * `across` and `up` each have a `name` and a `scale`. `points` have `x`, `y` and a `title`, and may have a `low` and a
 * `high`. With `separate` they are not joined. `marker` is `[x, label]`, or null.
 */
export function curve(width, across, up, points, { separate = false, dotted = false, marker = null }) {
  const ticksUp = up.scale.ticks(4);
  const [left, right] = [
    10 + DIGIT_WIDTH * Math.max(3, ...ticksUp.map(([, label]) => label.length)),
    width - RIGHT_GAP,
  ];
  const within = (share) => Math.min(Math.max(share, 0), 1);
  const atX = (share) => Number((left + within(share) * (right - left)).toFixed(1));
  const atY = (share) => Number((BOTTOM - within(share) * (BOTTOM - TOP)).toFixed(1));
  const [x, y] = [(value) => atX(across.scale.share(value)), (value) => atY(up.scale.share(value))];
  const path = (key) => points.map((point) => `${x(point.x)},${y(point[key])}`);
  const centred = { "text-anchor": "middle" };
  const longest = Math.floor(width / (2 * DIGIT_WIDTH));

  const axes = [
    ...across.scale
      .ticks(Math.max(Math.floor(width / LABEL_WIDTH) - 1, 2))
      .map(([share, label]) => svg("text", { x: atX(share), y: BOTTOM + 14, ...centred }, label)),
    ...ticksUp.flatMap(([share, label]) => [
      svg("line", { class: "grid", x1: left, x2: right, y1: atY(share), y2: atY(share) }),
      svg("text", { x: left - 5, y: atY(share), dy: 4, "text-anchor": "end" }, label),
    ]),
    svg("text", { class: "name", x: atX(0.5), y: HEIGHT - 4, ...centred }, shorten(across.name, longest)),
    svg("text", { class: "name", x: 0, y: 11 }, shorten(up.name, longest)),
  ];
  const doubtful = points.every((point) => point.low != null);
  const bar = ({ x: at, low, high }) => svg("line", { class: "range", x1: x(at), x2: x(at), y1: y(low), y2: y(high) });
  const band = () => svg("polygon", { points: [...path("low"), ...path("high").reverse()].join(" ") });
  const dots = points.map((point) =>
    svg(
      "circle",
      { class: separate || dotted ? "shown" : null, cx: x(point.x), cy: y(point.y), r: 3.5 },
      svg("title", {}, point.title),
    ),
  );
  const flag = ([at, label]) => {
    const side = x(at) > (left + right) / 2 ? { dx: -4, "text-anchor": "end" } : { dx: 4 };
    return [
      svg("line", { class: "marker", x1: x(at), x2: x(at), y1: TOP, y2: BOTTOM }),
      svg("text", { class: "marker", x: x(at), y: BOTTOM - 5, ...side }, label),
    ];
  };
  return svg(
    "svg",
    {
      class: "curve",
      viewBox: `0 0 ${width} ${HEIGHT}`,
      role: "img",
      "aria-label": `${up.name} against ${across.name}`,
    },
    axes,
    doubtful && (separate ? points.map(bar) : band()),
    !separate && svg("polyline", { points: path("y").join(" ") }),
    marker && flag(marker),
    dots,
  );
}
