// Keeps what the page shows in its address, as in #meter=house&of=gas&by=day&date=2026-02-01.
// Everything that the user chooses goes through the address, so Back, reload and bookmarks work.
//
// The address is that of the browser's tab, `top`. Home Assistant shows the page in a frame, whose
// own address and history do not survive a reload. The content security policy allows only frames
// of the same origin, so `top` is always accessible.

const UNITS = ["hour", "day", "month", "year"];

// Returns the place that the address names. A part that is absent or invalid is an empty string.
export function currentPlace() {
  const asked = new URLSearchParams(top.location.hash.slice(1));
  const [meter, of, by, date] = ["meter", "of", "by", "date"].map((part) => asked.get(part) ?? "");
  return { meter, of, by: UNITS.includes(by) ? by : "", date: isDate(date) ? date : "" };
}

export function pointLinkAt(link, place) {
  Object.assign(link, { href: addressOf(place), target: "_top" });
}

export function goTo(place) {
  top.location.assign(addressOf(place));
}

// Like `goTo`, but Back skips the place that is left.
export function correctTo(place) {
  top.location.replace(addressOf(place));
}

export function followPlace(show) {
  const tab = top; // `top` is null once the frame has been removed.
  tab.addEventListener("hashchange", show);
  addEventListener("pagehide", ({ persisted }) => {
    if (!persisted) tab.removeEventListener("hashchange", show);
  });
}

function addressOf(place) {
  const { pathname, search } = top.location;
  const parts = new URLSearchParams(Object.entries(place).filter(([, value]) => value));
  return `${pathname}${search}#${parts}`;
}

function isDate(text) {
  return /^\d{4}-/.test(text) && new Date(text).toJSON()?.slice(0, 10) === text;
}
