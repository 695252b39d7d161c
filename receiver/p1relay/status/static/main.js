// The page's entry point. It polls the gateway's state, and shows a notice when there is no answer.

import { setList, setProse, setText } from "./dom.js";
import { clockTime } from "./format.js";
import { ask, GatewayError } from "./gateway.js";
import { MeterList } from "./list.js";
import { MeterPanel } from "./meter.js";
import { currentPlace, followPlace } from "./place.js";

const POLL_MS = 2000;
const VERDICTS = {
  ok: "All is well",
  note: "Working",
  warning: "Working, with a warning",
  error: "Needs attention",
};

let now = null; // The gateway's latest answer, or null while that is not current.
let answeredAt = null;
let view = null; // Either a MeterList or a MeterPanel.
let viewKey = null;

function showFindings(findings, verdict) {
  const severity = findings[0]?.severity ?? "ok";
  document.querySelector(".verdict").dataset.severity = severity;
  setText(document, ".verdict", verdict ?? VERDICTS[severity]);
  const warning = severity === "error" && (verdict ?? VERDICTS.error);
  const meter = now?.meters.length > 1 && view.name;
  document.title = [warning, meter, "p1relay"].filter(Boolean).join(" · ");
  setList(document.querySelector(".findings"), "finding", findings, (element, finding) => {
    const where = finding.meter && now.meters.length > 1 ? `${finding.meter}: ` : "";
    element.dataset.severity = finding.severity;
    setText(element, ".title", where + finding.title);
    setProse(element, ".advice", finding.advice);
  });
}

// On one meter's panel, the other meters' findings shrink to one line. It stands where the worst of
// them stood, since the first finding decides the verdict.
function findingsFor(meter, findings) {
  const others = findings.filter((finding) => meter && finding.meter && finding.meter !== meter);
  const names = [...new Set(others.map((finding) => finding.meter))].join(", ");
  const title = `${names}: See the list of all meters`;
  return findings.flatMap((finding) => {
    if (finding === others[0]) return { severity: finding.severity, title, advice: "" };
    return others.includes(finding) ? [] : finding;
  });
}

// Shows the meter that the address names. Otherwise shows the only meter, or the list of several.
function chooseView() {
  const names = now.meters.map((meter) => meter.name);
  const name = names.length === 1 ? names[0] : names.find((each) => each === currentPlace().meter);
  const key = JSON.stringify([name, names]);
  if (key === viewKey) return;
  if (viewKey !== null) scrollTo(0, 0);
  view = name === undefined ? new MeterList(names) : new MeterPanel(name, now);
  viewKey = key;
  document.querySelector(".meters").replaceChildren(view.element);
}

async function show() {
  chooseView();
  document.body.classList.remove("lost");
  const isStarting = now.findings[0]?.kind === "starting";
  showFindings(findingsFor(view.name, now.findings), isStarting ? "Starting" : undefined);
  setText(document, ".uptime", `p1relay ${now.version}, running for ${now.uptime}`);
  await view.show(now);
}

function showPlace() {
  if (now === null) return; // The next answer from the gateway is shown at the new place.
  show().catch(reportUnlessLost);
  view.showPlace?.();
}

function reportUnlessLost(error) {
  if (!(error instanceof GatewayError)) reportError(error);
}

function blankLiveValues() {
  now = null;
  view?.blankLiveValues();
}

function showLost(title, advice) {
  const since = answeredAt ? ` What you see is from ${clockTime(answeredAt)}.` : "";
  document.body.classList.add("lost");
  showFindings([{ severity: "error", title, advice: advice + since }], "No connection");
  setText(document, ".uptime", "");
  blankLiveValues();
}

async function poll() {
  try {
    // A phone that wakes up must not show old values as live.
    if (document.hidden) {
      blankLiveValues();
    } else {
      now = await ask("now");
      answeredAt = new Date();
      await show();
    }
  } catch (error) {
    reportUnlessLost(error);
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

followPlace(showPlace);
poll();
