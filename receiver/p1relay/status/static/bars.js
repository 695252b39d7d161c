// Draws a usage chart as SVG. Export is drawn below the axis, as it is in the plot of power.

import { axes } from "./axes.js";
import { svg } from "./dom.js";
import { digits } from "./format.js";

const BAR_SHARE = 0.68; // A bar fills this share of its period's width.
const WIDEST_BAR = 56;
const LETTER_WIDTH = 7;

export function drawBars(canvas, { periods, series }) {
  const signed = ({ key }, bar) => (key === "export" ? -bar.value : bar.value);
  const values = series.flatMap((one) => one.bars.filter(Boolean).map((bar) => signed(one, bar)));
  const { unit } = series[0];
  const style = { reach: unit.startsWith("kW") ? 0.5 : 0.05, tick: tickIn(unit, values) };
  const { height, left, right, top, bottom, y, grid } = axes(canvas, values, style);
  const step = (right - left) / periods.length;
  const middle = (index) => left + (index + 0.5) * step;
  const width = Math.min(step * BAR_SHARE, WIDEST_BAR);
  const column = (index, name) =>
    svg("rect", { class: name, x: left + index * step, y: top, width: step, height: bottom - top });

  const gaps = periods.flatMap(({ is_recorded, is_running }, index) =>
    is_recorded && !is_running && !series[0].bars[index] ? [column(index, "gap")] : [],
  );
  const bars = series.flatMap((one) =>
    one.bars.flatMap((bar, index) => {
      if (!bar?.value) return [];
      const length = Math.max(Math.abs(y(signed(one, bar)) - y(0)) - 0.5, 1);
      return svg("rect", {
        class: bar.is_complete ? "bar" : "bar incomplete",
        "data-key": one.key,
        x: middle(index) - width / 2,
        y: signed(one, bar) > 0 ? y(0) - 0.5 - length : y(0) + 0.5,
        width,
        height: length,
        rx: Math.min(width / 6, 3),
      });
    }),
  );
  const room = (Math.max(...periods.map(({ tick }) => tick.length)) + 1) * LETTER_WIDTH;
  const ticks = periods.flatMap(({ tick }, index) =>
    index % Math.ceil(room / step)
      ? []
      : svg("text", { class: "time", x: middle(index), y: height - 4 }, tick),
  );
  const cursor = svg("g", {});
  canvas.firstElementChild.replaceChildren(...gaps, cursor, ...grid, ...bars, ...ticks);

  return {
    indexAt: (x) => Math.min(Math.max(Math.floor((x - left) / step), 0), periods.length - 1),
    mark: (index) => cursor.replaceChildren(...(index === null ? [] : [column(index, "picked")])),
  };
}

// Returns a formatter that keeps the tick labels short, since "2 000 kWh" does not fit the margin.
function tickIn(unit, values) {
  const isLarge = unit === "kWh" && values.some((value) => Math.abs(value) > 800);
  const [divisor, name] = isLarge ? [1000, "MWh"] : [1, unit];
  return (value) => `${digits(String(Number(Math.abs(value / divisor).toPrecision(6))))} ${name}`;
}
