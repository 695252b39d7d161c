// A plot of one value over time. It fetches the data, and handles the pointer, keys and buttons.

import { fromTemplate, setText } from "./dom.js";
import { draw } from "./drawing.js";
import { clockTime } from "./format.js";
import { ask } from "./gateway.js";

const REFRESHES_A_STEP = 4;

export class Plot {
  // `query` selects the data. In `style`, `format` and `tick` format the values and the axis labels,
  // `divide` is the value at which the colour changes, and `reach` is one that the axis includes.
  constructor(query, style) {
    Object.assign(this, { query, style, trace: null, points: [], staleAt: 0, pickedTime: null });
    this.element = fromTemplate("plot");
    this.canvas = this.element.querySelector(".canvas");
    this.element.querySelector(".spans").setAttribute("aria-label", `${style.title}: period`);
    this.buttons = [...this.element.querySelectorAll("button")];
    for (const button of this.buttons) button.onclick = () => this.choose(button.value);
    this.markChoice();

    this.canvas.onpointermove = this.canvas.onpointerdown = (event) => {
      this.pick(this.drawing?.timeAt(event.clientX - this.canvas.getBoundingClientRect().left));
    };
    this.canvas.onpointerleave = this.canvas.onblur = () => this.pick(null);
    this.canvas.onkeydown = (event) => this.step({ ArrowLeft: -1, ArrowRight: 1 }[event.key]);
    new ResizeObserver(() => this.redraw()).observe(this.canvas);
  }

  choose(span) {
    this.query = { ...this.query, span };
    this.staleAt = 0;
    this.markChoice();
    this.refresh().catch(() => {}); // The next poll reports any failure to reach the gateway.
  }

  markChoice() {
    for (const button of this.buttons)
      button.setAttribute("aria-pressed", button.value === this.query.span);
  }

  async refresh() {
    if (Date.now() < this.staleAt) return;
    const query = this.query;
    const { runs, length_s, step_s } = await ask("history", query);
    if (query !== this.query) return; // The user chose another period during the fetch.
    const end = Date.now();
    const toPoint = ([age_s, mean, low, high]) => ({ time: end - age_s * 1000, mean, low, high });
    this.trace = {
      runs: runs.map((run) => run.map(toPoint)),
      start: end - length_s * 1000,
      end,
      step_s,
    };
    this.points = this.trace.runs.flat();
    this.staleAt = runs.length ? end + (step_s * 1000) / REFRESHES_A_STEP : 0;
    this.redraw();
  }

  redraw() {
    if (this.trace === null || this.canvas.clientWidth === 0) return;
    this.drawing = draw(this.canvas, this.trace, this.style);
    this.canvas.setAttribute("aria-label", `${this.style.title} over time. ${this.summary()}`);
    this.pick(this.pickedTime);
  }

  summary() {
    if (this.points.length === 0) return "Nothing in this period";
    const low = Math.min(...this.points.map((point) => point.low));
    const high = Math.max(...this.points.map((point) => point.high));
    return `Lowest ${this.style.format(low)}, highest ${this.style.format(high)}`;
  }

  nearest(time) {
    const distance = (point) => Math.abs(point.time - time);
    return this.points.reduce((best, point) => (distance(point) < distance(best) ? point : best));
  }

  pick(time) {
    if (!this.drawing) return;
    this.pickedTime = this.points.length ? time : null;
    const point = this.pickedTime === null ? null : this.nearest(time);
    const when = point && clockTime(new Date(point.time), this.trace.step_s < 60);
    this.drawing.mark(point);
    setText(
      this.element,
      ".readout",
      point ? `${when}: ${this.style.format(point.mean)}` : this.summary(),
    );
  }

  step(direction) {
    if (!direction || this.points.length === 0) return;
    const from =
      this.pickedTime === null ? null : this.points.indexOf(this.nearest(this.pickedTime));
    const point = from === null ? this.points.at(-1) : this.points[from + direction];
    if (point) this.pick(point.time);
  }
}
