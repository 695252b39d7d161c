export const ABSENT = "–";

// Separates thousands with a space, since "6,695" reads as a decimal in half of Europe.
export function digits(text) {
  const [whole, ...fraction] = text.replace("-", "−").split(".");
  return [whole.replace(/\B(?=(\d{3})+$)/g, "\u202f"), ...fraction].join(".");
}

export function quantity(value, unit, decimals = 0) {
  if (value === null) return ABSENT;
  const rounded = Number(value.toFixed(decimals)); // Otherwise -0.2 would be shown as "−0".
  return `${digits(rounded.toFixed(decimals))}\u00a0${unit}`;
}

export const watts = (value) => quantity(value, "W");

// A margin is rounded down, so that the number never looks better than the grade beside it.
export const decibels = (value) => quantity(Math.floor(value), "dB");

export const capitalised = (word) => word[0].toUpperCase() + word.slice(1);

// Names the direction of a net power, which decides its colour.
export function flowOf(power_w) {
  if (power_w === null) return "unknown";
  return power_w > 0 ? "import" : power_w < 0 ? "export" : "none";
}

// Formats an amount, with fewer decimals for larger values. An incomplete amount is a lower bound,
// so it is rounded down.
export function amount(bar, unit) {
  if (bar === null) return ABSENT;
  const most = unit.startsWith("kW") ? 2 : 3; // A litre is 0.001 m³.
  const decimals = Math.min([100, 10, 1].filter((limit) => bar.value < limit).length, most);
  if (bar.is_complete) return quantity(bar.value, unit, decimals);
  // `toFixed` undoes binary rounding, by which 2.3 × 100 is a little less than 230.
  const steps = Math.floor((bar.value * 10 ** decimals).toFixed(6));
  return `≥\u00a0${quantity(steps / 10 ** decimals, unit, decimals)}`;
}

export function percent(share) {
  return share === null ? ABSENT : `${Number((share * 100).toPrecision(3))}%`;
}

export function clockTime(date, withSeconds = false) {
  const parts = [date.getHours(), date.getMinutes(), ...(withSeconds ? [date.getSeconds()] : [])];
  return parts.map((part) => String(part).padStart(2, "0")).join(":");
}
