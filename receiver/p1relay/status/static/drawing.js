// Draws a time series as SVG. Each unbroken run of points is its own shape, so gaps stay empty.

import { axes, scale } from "./axes.js";
import { svg } from "./dom.js";
import { clockTime } from "./format.js";

const TIME_TICK_SPACING = 56; // The ticks are at least this many pixels apart.
const MOST_TIME_TICKS = 12;
const TICK_MINUTES = [1, 2, 3, 5, 15, 30, 60, 120, 180, 360, 720];

export function draw(canvas, { runs, start, end }, style) {
  const points = runs.flat();
  const values = points.flatMap((point) => [point.low, point.high]);
  const { width, height, left, right, top, bottom, y, grid } = axes(canvas, values, style);
  const x = scale(start, end, left, right);

  const times = timeTicks(start, end, Math.min((right - left) / TIME_TICK_SPACING, MOST_TIME_TICKS))
    .filter((time) => x(time) < width - 18)
    .map((time) =>
      svg("text", { class: "time", x: x(time), y: height - 4 }, clockTime(new Date(time))),
    );
  const gaps = runs.slice(1).map((run, index) => {
    const from = x(runs[index].at(-1).time);
    return svg("rect", {
      class: "gap",
      x: from,
      y: top,
      width: x(run[0].time) - from,
      height: bottom - top,
    });
  });
  // The shapes are drawn twice, clipped to above and to below the dividing value, in two colours.
  const side = (name, from, to) =>
    svg(
      "svg",
      {
        class: name,
        y: from,
        width,
        height: to - from,
        viewBox: `0 ${from} ${width} ${to - from}`,
      },
      ...runs.flatMap((run) => shapes(run, x, y)),
      ...points.slice(-1).map((point) => dot(point, x, y, 3)),
    );
  const divide = y(style.divide) + 1; // A line exactly at the dividing value gets the upper colour.
  const cursor = svg("g", { class: "cursor" });
  canvas.firstElementChild.replaceChildren(
    ...gaps,
    ...grid,
    ...times,
    side("above", 0, divide),
    side("below", divide, height),
    cursor,
  );

  return {
    timeAt: scale(left, right, start, end),
    mark(point) {
      cursor.replaceChildren();
      if (point === null) return;
      const at = x(point.time);
      cursor.append(
        svg("line", { x1: at, x2: at, y1: top, y2: bottom }),
        svg("circle", { cx: at, cy: y(point.mean), r: 4 }),
      );
    },
  };
}

function shapes(run, x, y) {
  const path = (points, key) =>
    points.map((point) => `${x(point.time).toFixed(1)},${y(point[key]).toFixed(1)}`);
  if (run.length === 1) return [dot(run[0], x, y, 2)];
  const line = path(run, "mean");
  return [
    svg("polygon", {
      class: "area",
      points: `${x(run[0].time)},${y(0)} ${line} ${x(run.at(-1).time)},${y(0)}`,
    }),
    svg("polygon", {
      class: "range",
      points: `${path(run, "high")} ${path(run, "low").reverse()}`,
    }),
    svg("polyline", { class: "line", points: line }),
  ];
}

function dot(point, x, y, r) {
  return svg("circle", { class: "dot", cx: x(point.time), cy: y(point.mean), r });
}

// Chooses ticks at round local times, even across a change to or from daylight saving time.
function timeTicks(start, end, most) {
  const minutes =
    TICK_MINUTES.find((each) => (end - start) / (each * 60_000) <= most) ?? TICK_MINUTES.at(-1);
  const ticks = [];
  for (let time = Math.ceil(start / 60_000) * 60_000; time <= end; time += 60_000) {
    const date = new Date(time);
    if ((date.getHours() * 60 + date.getMinutes()) % minutes === 0) ticks.push(time);
  }
  return ticks;
}
