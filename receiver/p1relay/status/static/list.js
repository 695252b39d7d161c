// The list of meters, on which a gateway with several opens. Each row leads to its meter's panel.

import { fromTemplate, setText } from "./dom.js";
import { ABSENT, amount, flowOf, watts } from "./format.js";
import { ask, GatewayError, HISTORY_PATIENCE_MS } from "./gateway.js";
import { pointLinkAt } from "./place.js";
import { showNoSignal, showSignal } from "./signal.js";

const REFRESH_MS = 30_000;

export class MeterList {
  constructor(names) {
    this.element = fromTemplate("list");
    this.rows = names.map((name) => new Row(name));
    this.element.querySelector("ul").append(...this.rows.map((row) => row.element));
  }

  async show({ meters }) {
    this.rows.forEach((row, index) => row.show(meters[index]));
    this.loadingHistory ??= this.showHistory().finally(() => (this.loadingHistory = null));
  }

  // The rows load one after the other, so that many meters do not occupy all the gateway's threads.
  async showHistory() {
    for (const row of this.rows) {
      if (!this.element.isConnected) return;
      await row.refreshUsage().catch((error) => {
        if (!(error instanceof GatewayError)) throw error;
        row.showUsage(null, null);
      });
    }
  }

  blankLiveValues() {
    for (const row of this.rows) row.blankLiveValues();
  }
}

class Row {
  constructor(meter) {
    Object.assign(this, { meter, element: fromTemplate("list-row"), chart: null, staleAt: 0 });
    this.signal = this.element.querySelector(".signal");
    pointLinkAt(this.element.querySelector("a"), { meter });
    setText(this.element, ".row-name", meter);
  }

  show({ is_online, power_w, link }) {
    this.showPower(is_online ? power_w : null, is_online ? ABSENT : "Offline");
    if (link) showSignal(this.signal, link);
    else showNoSignal(this.signal, is_online ? "Cable" : ABSENT);
  }

  blankLiveValues() {
    this.showPower(null, ABSENT);
    showNoSignal(this.signal, "Unknown");
  }

  showPower(power_w, instead) {
    this.element.dataset.flow = flowOf(power_w);
    setText(this.element, ".row-power", power_w === null ? instead : watts(power_w));
  }

  // The figures come from the meter's first chart, which is electricity unless it measures none.
  async refreshUsage() {
    if (Date.now() < this.staleAt) return;
    const { meter } = this;
    this.chart ??= (await ask("today", { meter }, HISTORY_PATIENCE_MS)).charts[0];
    if (!this.chart) return this.showUsage(null, null);
    const query = { meter, of: this.chart, by: "day" };
    const { periods, series } = await ask("usage", query, HISTORY_PATIENCE_MS);
    const [{ bars, whole, unit }] = series;
    this.showUsage(bars[periods.findIndex((period) => period.is_running)] ?? null, whole, unit);
    this.staleAt = Date.now() + REFRESH_MS;
  }

  showUsage(today, month, unit) {
    setText(this.element, ".row-today dd", amount(today, unit));
    setText(this.element, ".row-month dd", amount(month, unit));
  }
}
