// The bar chart of a meter's history. It fetches the data, and handles pointer, keys and buttons.

import { drawBars } from "./bars.js";
import { setList, setText } from "./dom.js";
import { amount } from "./format.js";
import { address, ask, HISTORY_PATIENCE_MS } from "./gateway.js";
import { correctTo, currentPlace, goTo } from "./place.js";
import { showTile } from "./today.js";

const REFRESH_MS = { hour: 10_000, day: 60_000, month: 300_000, year: 900_000 };
const FINER = { year: "month", month: "day", day: "hour" };
// The CSV files use the browser's decimal separator, which the user's spreadsheet will expect.
const DECIMAL = (0.5).toLocaleString().includes(",") ? { decimal: "comma" } : {};

export class Usage {
  constructor(meter, element) {
    Object.assign(this, { meter, element, chart: null, picked: null, staleAt: 0 });
    this.query = null; // The chart that was last asked for. An empty date in it means today.
    this.canvas = this.part(".canvas");
    for (const button of this.buttons(".charts"))
      button.onclick = () => this.go({ of: button.value });
    for (const button of this.buttons(".units"))
      button.onclick = () => this.go({ by: button.value });
    for (const way of ["earlier", "later"])
      this.part(`.${way}`).onclick = () => this.chart?.[way] && this.go({ date: this.chart[way] });

    const pointAt = (event) =>
      this.pick(this.drawing?.indexAt(event.clientX - this.canvas.getBoundingClientRect().left));
    // A mouse selects a bar by hovering. On a touch screen, one tap selects a bar and a second
    // opens it.
    let wasPicked = false;
    this.canvas.onpointermove = pointAt;
    this.canvas.onpointerdown = (event) => {
      const before = this.picked;
      pointAt(event);
      wasPicked = before === this.picked;
    };
    this.canvas.onclick = () => wasPicked && this.open();
    this.canvas.onpointerleave = (event) => event.pointerType === "mouse" && this.pick(null);
    this.canvas.onblur = () => this.pick(null);
    this.canvas.onkeydown = (event) => this.press(event.key);
    new ResizeObserver(() => this.redraw()).observe(this.canvas);
    this.part(".download-all").href = address("history.csv", { meter, ...DECIMAL });
  }

  part(selector) {
    return this.element.querySelector(selector);
  }

  buttons(group) {
    return this.element.querySelectorAll(`${group} button`);
  }

  go(change) {
    goTo({ ...this.query, ...change });
  }

  showPlace() {
    if (this.query && this.takePlace()) this.fetch().catch(() => {}); // The next poll tries again.
  }

  // Makes the query match the address, and returns whether that changed it.
  takePlace() {
    const { of, by, date } = currentPlace();
    const query = {
      meter: this.meter,
      of: this.charts.includes(of) ? of : this.charts[0],
      by: by || this.usualUnit,
      date,
    };
    if (JSON.stringify(query) === JSON.stringify(this.query)) return false;
    Object.assign(this, { query, picked: null });
    this.element.ariaBusy = true;
    return true;
  }

  open() {
    const period = this.chart?.periods[this.picked];
    if (period?.is_recorded && FINER[this.query.by])
      this.go({ by: FINER[this.query.by], date: period.is_running ? "" : period.date });
  }

  press(key) {
    if (key === "Enter") this.open();
    const direction = { ArrowLeft: -1, ArrowRight: 1 }[key];
    if (!direction || !this.chart) return;
    const { periods } = this.chart;
    const newest = periods.findLastIndex((period) => period.is_recorded);
    const index = this.picked === null ? newest : this.picked + direction;
    if (periods[index]) this.pick(index);
  }

  // `charts` names the charts for which this meter has data.
  async refresh({ charts, isFirstDay }) {
    this.element.hidden = charts.length === 0;
    if (this.element.hidden) return;
    this.charts = charts;
    this.usualUnit ??= isFirstDay ? "hour" : "day";
    for (const button of this.buttons(".charts")) button.hidden = !charts.includes(button.value);
    if (this.takePlace() || Date.now() >= this.staleAt) await this.fetch();
  }

  async fetch() {
    const query = this.query;
    this.staleAt = Infinity;
    for (const button of this.buttons(".spans"))
      button.setAttribute("aria-pressed", [query.of, query.by].includes(button.value));
    const chart = await ask("usage", query, HISTORY_PATIENCE_MS).catch((error) => {
      this.staleAt = 0;
      throw error;
    });
    // The user may have chosen another chart, or left this meter, during the fetch.
    if (query !== this.query || !this.element.isConnected) return;
    if (query.date && chart.periods.some((period) => period.is_running)) {
      query.date = ""; // The latest chart keeps following today's date.
      correctTo(query);
    }
    this.chart = chart;
    this.element.ariaBusy = false;
    this.staleAt = chart.series[0].whole || query.date ? Date.now() + REFRESH_MS[query.by] : 0;
    setText(this.element, ".period", chart.title);
    // Use aria-disabled, since `disabled` would drop the keyboard's focus at the first or last
    // chart.
    for (const way of ["earlier", "later"]) this.part(`.${way}`).ariaDisabled = !chart[way];
    setList(this.part(".totals"), "tile", chart.series, (element, { key, label, unit, whole }) =>
      showTile(element, { key, label, sum: amount(whole, unit), aside: whole?.when ?? "" }),
    );
    this.part(".download-bars").href = address("usage.csv", barsOf(query, chart));
    this.redraw();
  }

  redraw() {
    if (this.chart === null || this.canvas.clientWidth === 0) return;
    this.drawing = drawBars(this.canvas, this.chart);
    const keys = "The arrow keys read each bar, and Enter opens it.";
    this.canvas.setAttribute("aria-label", `${this.chart.title}, by ${this.query.by}. ${keys}`);
    this.pick(this.picked);
  }

  pick(index) {
    if (!this.drawing) return;
    this.picked = this.chart.periods[index] ? index : null;
    this.drawing.mark(this.picked);
    setText(this.element, ".readout", this.picked === null ? this.hint() : this.describe(index));
  }

  hint() {
    const bars = this.chart.series.flatMap((series) => series.bars).filter(Boolean);
    if (bars.length === 0) return "Nothing to show for this period yet";
    if (bars.every((bar) => bar.is_complete)) return "Point at a bar to read it";
    return "Outlined bars are incomplete: they show at least this much";
  }

  describe(index) {
    const { title, is_running } = this.chart.periods[index];
    const known = this.chart.series.filter(({ bars }) => bars[index]);
    const parts = known.map(({ label, unit, bars }) => {
      const { when } = bars[index];
      return `${label.toLowerCase()} ${amount(bars[index], unit)}${when ? ` (${when})` : ""}`;
    });
    if (known.some(({ bars }) => !bars[index].is_complete)) parts.push("incomplete");
    return `${title}${is_running ? ", so far" : ""}: ${parts.join(", ") || "not known"}`;
  }
}

// The query for the CSV file that holds a chart's bars.
function barsOf({ meter, of, by }, { periods, later }) {
  return {
    meter,
    by,
    from: periods[0].date,
    ...(later && { to: `${later}T00:00` }),
    ...(of === "peak" && { of }),
    ...DECIMAL,
  };
}
