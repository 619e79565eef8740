// The peaks, the particles and the latest results on two axes.

import { svg } from "./dom.js";
import { number, shorten } from "./format.js";
import { extent, linear, scaleOf } from "./scale.js";
import { stands } from "./tables.js";

/** In place of a parameter's index: the value goes up the map. */
export const VALUE = -1;
const [WIDTH, HEIGHT, TOP, RIGHT, BOTTOM] = [400, 350, 4, 394, 316];
const PEAKS_NUMBERED = 20;

export function drawMap(parent, frame, parameters, across, up) {
  const results = frame.results.filter(stands);
  const values = extent([...frame.peaks, ...results].map((item) => item.value));
  const scaleAcross = scaleOf(parameters[across]);
  const scaleUp = up === VALUE ? linear(values ?? [0, 1]) : scaleOf(parameters[up]);
  const ticksUp = scaleUp.ticks(5);
  const left = 24 + 6.5 * Math.max(2, ...ticksUp.map(([, label]) => label.length));
  const x = (share) => (left + share * (RIGHT - left)).toFixed(1);
  const y = (share) => (BOTTOM - share * (BOTTOM - TOP)).toFixed(1);
  // A particle or a failed result has no value, and lies along the floor.
  const place = (first, second) => ({
    cx: x(scaleAcross.share(first)),
    cy: y(second == null ? 0.015 : scaleUp.share(second)),
  });
  const placeOf = (item) => place(item.point[across], up === VALUE ? item.value : item.point[up]);
  const name = (index) => shorten(index === VALUE ? "value" : parameters[index].name, 40);
  const centred = { "text-anchor": "middle" };

  const axes = [
    ...scaleAcross
      .ticks(4)
      .flatMap(([share, label]) => [
        svg("line", { x1: x(share), x2: x(share), y1: TOP, y2: BOTTOM }),
        svg("text", { x: x(share), y: BOTTOM + 14, ...centred }, label),
      ]),
    ...ticksUp.flatMap(([share, label]) => [
      svg("line", { x1: left, x2: RIGHT, y1: y(share), y2: y(share) }),
      svg("text", { x: left - 5, y: y(share), dy: 4, "text-anchor": "end" }, label),
    ]),
    svg("rect", { class: "frame", x: left, y: TOP, width: RIGHT - left, height: BOTTOM - TOP }),
    svg("text", { x: x(0.5), y: HEIGHT - 5, ...centred }, name(across)),
    svg("text", { transform: `translate(10 ${y(0.5)}) rotate(-90)`, ...centred }, name(up)),
  ];
  const traces = results.map((result) => svg("circle", { class: "trace", r: 2, ...placeOf(result) }));
  const swarms = frame.swarms.map(({ label, size, diversity, places }, index) =>
    svg(
      "g",
      // The golden angle keeps any number of neighbouring hues apart.
      { fill: `hsl(${(215 + 137.5 * index) % 360} 62% 50%)` },
      svg("title", {}, `${label}: ${size} particles, diversity ${number(diversity, 3)}`),
      places[across].map((value, row) =>
        svg("circle", { class: "particle", r: 3.2, ...place(value, places[up]?.[row]) }),
      ),
    ),
  );
  const peaks = frame.peaks.map((peak, index) => {
    const { cx, cy } = placeOf(peak);
    return svg(
      "g",
      { class: index ? "peak" : "peak first" },
      svg("title", {}, `peak ${index + 1}: ${number(peak.value)}`),
      svg("circle", { cx, cy, r: index ? 7 : 9 }),
      index < PEAKS_NUMBERED && svg("text", { x: cx, y: cy, dx: index ? 9 : 12, dy: -4 }, String(index + 1)),
    );
  });
  const picture = {
    viewBox: `0 0 ${WIDTH} ${HEIGHT}`,
    role: "img",
    "aria-label": `Peaks by ${name(across)} and ${name(up)}`,
  };
  parent.replaceChildren(svg("svg", picture, axes, traces, swarms, peaks.reverse()));
}
