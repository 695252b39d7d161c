// The page's entry point. It polls the gateway's state, and shows a notice when there is no answer.

import { setList, setProse, setText } from "./dom.js";
import { clockTime } from "./format.js";
import { ask, GatewayError } from "./gateway.js";
import { MeterPanel } from "./meter.js";

const POLL_MS = 2000;
const VERDICTS = {
  ok: "All is well",
  note: "Working",
  warning: "Working, with a warning",
  error: "Needs attention",
};

let panels = [];
let answeredAt = null;

function showFindings(findings, verdict) {
  const severity = findings[0]?.severity ?? "ok";
  document.querySelector(".verdict").dataset.severity = severity;
  setText(document, ".verdict", verdict ?? VERDICTS[severity]);
  document.title = severity === "error" ? `${verdict ?? VERDICTS.error} · p1relay` : "p1relay";
  setList(document.querySelector(".findings"), "finding", findings, (element, finding) => {
    const where = finding.meter && panels.length > 1 ? `${finding.meter}: ` : "";
    element.dataset.severity = finding.severity;
    setText(element, ".title", where + finding.title);
    setProse(element, ".advice", finding.advice);
  });
}

async function show(now) {
  const names = (meters) => JSON.stringify(meters.map((meter) => meter.name));
  if (names(now.meters) !== names(panels)) {
    panels = now.meters.map((meter) => new MeterPanel(meter.name, now));
    document.querySelector(".meters").replaceChildren(...panels.map((panel) => panel.element));
  }
  answeredAt = new Date();
  document.body.classList.remove("lost");
  const isStarting = now.findings[0]?.kind === "starting";
  showFindings(now.findings, isStarting ? "Starting" : undefined);
  setText(document, ".uptime", `Gateway running for ${now.uptime}`);
  await Promise.all(panels.map((panel, index) => panel.show(now.meters[index])));
}

function showLost(title, advice) {
  const since = answeredAt ? ` What you see is from ${clockTime(answeredAt)}.` : "";
  document.body.classList.add("lost");
  showFindings([{ severity: "error", title, advice: advice + since }], "No connection");
  setText(document, ".uptime", "");
  for (const panel of panels) panel.blankLiveValues();
}

async function poll() {
  try {
    // A phone that wakes up must not show old values as live.
    if (document.hidden) for (const panel of panels) panel.blankLiveValues();
    else await show(await ask("now"));
  } catch (error) {
    if (!(error instanceof GatewayError)) reportError(error);
    if (error.status === 401 || error.status === 429) {
      // Stop polling, since more requests would count as wrong passwords.
      return showLost("The gateway asks for a password", "Reload this page to give it.");
    }
    showLost(
      "This page has lost the gateway",
      "The gateway has stopped, or this device is off its network. The page keeps trying.",
    );
  }
  await new Promise((resolve) => {
    setTimeout(resolve, POLL_MS);
    document.onvisibilitychange = resolve;
  });
  poll();
}

poll();
