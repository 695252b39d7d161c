// The panel that shows one meter's values, link and history.

import { fromTemplate, setList, setProse, setText } from "./dom.js";
import { ABSENT, capitalised, decibels, digits, flowOf, percent, quantity, watts } from "./format.js";
import { GatewayError } from "./gateway.js";
import { pointLinkAt } from "./place.js";
import { Plot } from "./plot.js";
import { showNoSignal, showSignal } from "./signal.js";
import { Today } from "./today.js";
import { Usage } from "./usage.js";

const NO_POWER = { power_w: null, phases: [] };
const DIRECTIONS = { import: "Taking from the grid", export: "Feeding into the grid" };

const powerTick = (value, step) =>
  step < 500 ? watts(value) : `${digits(String(value / 1000))} kW`;

export class MeterPanel {
  constructor(name, { uptime_s, spans_s, weak_below_db, meters }) {
    this.name = name;
    this.element = fromTemplate("meter");
    setText(this.element, ".name", name);
    this.part(".to-list").hidden = meters.length === 1;
    pointLinkAt(this.part(".to-list"), {});
    this.part(".signal").onclick = () => this.part(".link").scrollIntoView();

    // Start with the shortest span that covers the uptime, since a longer plot would be mostly
    // empty.
    const span = Object.keys(spans_s).find((each) => uptime_s < spans_s[each]) ?? "day";
    this.powerPlot = new Plot(
      { meter: name, value: "power", span },
      {
        title: "Power",
        format: watts,
        divide: 0,
        reach: 100,
        tick: powerTick,
      },
    );
    this.marginPlot = new Plot(
      { meter: name, value: "margin", span: "minutes" },
      {
        title: "Link margin",
        format: decibels,
        divide: weak_below_db,
        reach: 15,
        tick: decibels,
      },
    );
    this.part(".power").append(this.powerPlot.element);
    this.part(".link .advice").before(this.marginPlot.element);
    this.today = new Today(name, this.part(".today"));
    this.usage = new Usage(name, this.part(".usage"));
  }

  part(selector) {
    return this.element.querySelector(selector);
  }

  async show({ meters }) {
    const meter = meters.find(({ name }) => name === this.name);
    this.element.classList.toggle("offline", !meter.is_online);
    setText(this.element, ".freshness", freshness(meter));
    // A heat meter reports no electrical power.
    if (meter.power_w !== null) this.part(".power").hidden = false;
    this.showPower(meter.is_online ? meter : NO_POWER);
    this.showLink(meter.link);
    this.part(".registers").hidden = meter.registers.length === 0;
    setList(this.part(".registers .rows"), "row", meter.registers, showRow);
    setList(this.part(".others"), "row", [...meter.others, ...counts(meter)], showRow);
    this.loadingHistory ??= this.showHistory().finally(() => (this.loadingHistory = null));
    await Promise.all([this.powerPlot.refresh(), meter.link && this.marginPlot.refresh()]);
  }

  showPlace() {
    this.usage.showPlace();
  }

  // The history loads separately from the live values, since it can take a Pi seconds, or fail.
  async showHistory() {
    try {
      await this.today.refresh();
      await this.usage.refresh(this.today);
    } catch (error) {
      if (!(error instanceof GatewayError)) throw error;
    }
  }

  blankLiveValues() {
    setText(this.element, ".freshness", "");
    setText(this.element, ".heard", "");
    this.showPower(NO_POWER);
    this.showGrade("Unknown", "", "");
    showNoSignal(this.part(".signal"), "Unknown");
  }

  showPower({ power_w, phases }) {
    const flow = flowOf(power_w);
    this.part(".power").dataset.flow = flow;
    setText(this.element, ".direction", DIRECTIONS[flow] ?? "Power");
    setText(this.element, ".figure", power_w === null ? "No live value" : watts(Math.abs(power_w)));
    setList(this.part(".phases"), "phase", phases, (element, phase) => {
      setText(element, "dt", phase.name);
      const { power_w, current_a, voltage_v } = phase; // Few meters report all three.
      setText(element, ".watts", power_w === null ? "" : watts(power_w));
      setText(element, ".amperes", current_a === null ? "" : `${digits(current_a)}\u00a0A`);
      setText(element, ".volts", voltage_v === null ? "" : quantity(voltage_v, "V", 1));
    });
  }

  showLink(link) {
    this.part(".link").hidden = this.part(".signal").hidden = link === null;
    this.part(".airtime").hidden = !link?.is_heard;
    if (link === null) return;
    showSignal(this.part(".signal"), link);
    setText(this.element, ".heard", `Heard ${link.heard}`);
    const rate = link.spreading_factor ? ` at SF${link.spreading_factor}` : "";
    if (link.is_heard)
      this.showGrade(link.word, `${decibels(link.margin_db)} of margin${rate}`, link.advice);
    else this.showGrade("Not heard", "", `The last margin was ${decibels(link.margin_db)}.`);
    const ends = [
      ["Node", link.node_duty_cycle],
      ["Gateway", link.gateway_duty_cycle],
    ];
    setList(this.part(".gauges"), "gauge", ends, (element, [label, share]) => {
      const used = (share * 100).toFixed(2);
      setText(element, ".label", label);
      setText(element, ".amount", `${used}% of the ${percent(link.duty_cycle_limit)} allowed`);
      element.querySelector(".fill").style.width =
        `${Math.min(share / link.duty_cycle_limit, 1) * 100}%`;
    });
  }

  showGrade(word, margin, advice) {
    const card = this.part(".link");
    card.dataset.grade = word;
    setText(card, ".word", capitalised(word));
    setText(card, ".margin", margin);
    setProse(card, ".advice", advice);
  }
}

function freshness({ read, is_authenticated }) {
  if (read === null) return "No reading yet";
  return `${is_authenticated ? "Read and authenticated" : "Read"} ${read}`;
}

function showRow(element, { label, text, unit }) {
  setText(element, "dt", label);
  setText(element, ".text", unit ? digits(text) : text);
  setText(element, ".unit", unit?.replace("m3", "m³") ?? "");
}

function counts({ reading_count, rejections, link }) {
  const rows = [
    ["Readings accepted", reading_count],
    ...Object.entries(rejections).map(([cause, count]) => [`Frames rejected: ${cause}`, count]),
  ];
  if (link?.node_version) rows.push(["Node's version", link.node_version]);
  if (link?.is_heard) {
    rows.push(
      ["Frames delivered in the last hour", percent(link.delivery_rate)],
      ["Frames skipped by the node", link.node_frames_skipped],
      ["Spreading factor", link.spreading_factor],
      ["Spreading factor chosen by", link.is_rate_auto ? "the gateway" : "a fixed setting"],
      ["Signal strength (RSSI)", quantity(link.rssi_dbm, "dBm")],
      ["Signal to noise (SNR)", quantity(link.snr_db, "dB", 1)],
      ["Node running for", link.node_uptime],
      ["Node last started by", link.node_reset_cause?.replace("_", " ")],
    );
  }
  return rows.map(([label, value]) => ({ label, text: String(value ?? ABSENT) }));
}
