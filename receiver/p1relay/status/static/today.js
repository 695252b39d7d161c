// Shows today's usage and this month's peak demand.

import { setList, setText } from "./dom.js";
import { amount } from "./format.js";
import { ask } from "./gateway.js";

const REFRESH_MS = 10_000;

export class Today {
  constructor(meter, element) {
    Object.assign(this, { meter, element, charts: [], staleAt: 0 });
  }

  async refresh() {
    if (Date.now() < this.staleAt) return;
    const answer = await ask("today", { meter: this.meter });
    const { charts, tiles, peak, is_first_day, is_waiting_for_clock } = answer;
    Object.assign(this, { charts, isFirstDay: is_first_day });
    this.staleAt = tiles.some((tile) => tile.today) ? Date.now() + REFRESH_MS : 0;
    const shown = tiles.map(({ key, label, unit, today, yesterday }) => ({
      key,
      label: `${label} today`,
      sum: amount(today, unit),
      aside: is_first_day ? "Since recording began" : `Yesterday ${amount(yesterday, unit)}`,
    }));
    if (peak) {
      const aside = `${peak.source}: ${peak.when.replaceAll(" ", "\u00a0")}`;
      shown.push({ label: peak.label, sum: amount(peak, "kW"), aside });
    }
    this.element.hidden = shown.length === 0 && !is_waiting_for_clock;
    this.element.querySelector(".waiting").hidden = !is_waiting_for_clock;
    setList(this.element.querySelector(".tiles"), "tile", shown, showTile);
  }
}

export function showTile(element, { key, label, sum, aside }) {
  element.dataset.key = key ?? "";
  setText(element, "dt", label);
  setText(element, ".sum", sum);
  setText(element, ".aside", aside);
}
