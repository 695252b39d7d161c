// What the plots and the bar charts share: the drawing area, and the axis of values.

import { svg } from "./dom.js";

const MARGIN = { left: 54, right: 4, top: 10, bottom: 24 };
const TICK_SPACING = 28; // The ticks are at least this many pixels apart.
const MOST_TICKS = 7;

// Builds the axis of values, with a range that includes zero, all `values` and the style's `reach`.
export function axes(canvas, values, { reach, tick }) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const [left, right] = [MARGIN.left, width - MARGIN.right];
  const [top, bottom] = [MARGIN.top, height - MARGIN.bottom];
  const most = Math.min((bottom - top) / TICK_SPACING, MOST_TICKS);
  const ticks = valueTicks([0, reach, ...values], most);
  const y = scale(ticks[0], ticks.at(-1), bottom, top);
  const grid = ticks.flatMap((value) => [
    svg("line", { class: value ? "grid" : "axis", x1: left, x2: right, y1: y(value), y2: y(value) }),
    svg("text", { class: "value", x: left - 8, y: y(value) + 4 }, tick(value, ticks[1] - ticks[0])),
  ]);
  return { width, height, left, right, top, bottom, y, grid };
}

export function scale(fromLow, fromHigh, toLow, toHigh) {
  return (value) => toLow + ((value - fromLow) / (fromHigh - fromLow)) * (toHigh - toLow);
}

function valueTicks(values, most) {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const finest = (high - low) / most;
  const magnitude = 10 ** Math.floor(Math.log10(finest));
  const step = [1, 2, 5, 10].map((factor) => factor * magnitude).find((each) => each >= finest);
  const first = Math.floor(low / step);
  return Array.from(
    { length: Math.ceil(high / step) - first + 1 },
    (_, index) => (first + index) * step,
  );
}
