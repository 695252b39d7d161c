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

// Formats an amount, with fewer decimals for larger values. An incomplete amount is a lower bound.
export function amount(bar, unit) {
  if (bar === null) return ABSENT;
  const most = unit.startsWith("kW") ? 2 : 3; // A litre is 0.001 m³.
  const decimals = Math.min([100, 10, 1].filter((limit) => bar.value < limit).length, most);
  return (bar.is_complete ? "" : "≥\u00a0") + quantity(bar.value, unit, decimals);
}

export function percent(share) {
  return share === null ? ABSENT : `${Number((share * 100).toPrecision(3))}%`;
}

export function clockTime(date, withSeconds = false) {
  const parts = [date.getHours(), date.getMinutes(), ...(withSeconds ? [date.getSeconds()] : [])];
  return parts.map((part) => String(part).padStart(2, "0")).join(":");
}
