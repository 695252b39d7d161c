// Keeps what the page shows in its address, as in #meter=house&of=gas&by=day&date=2026-02-01.
// Everything that the user chooses goes through the address, so Back, reload and bookmarks work.

const UNITS = ["hour", "day", "month", "year"];

// Returns the place that the address names. A part that is absent or invalid is an empty string.
export function currentPlace() {
  const asked = new URLSearchParams(location.hash.slice(1));
  const [meter, of, by, date] = ["meter", "of", "by", "date"].map((part) => asked.get(part) ?? "");
  return { meter, of, by: UNITS.includes(by) ? by : "", date: isDate(date) ? date : "" };
}

export function linkTo(place) {
  return `#${new URLSearchParams(Object.entries(place).filter(([, value]) => value))}`;
}

export function goTo(place) {
  location.hash = linkTo(place);
}

// Like `goTo`, but Back skips the place that is left.
export function correctTo(place) {
  location.replace(linkTo(place));
}

export function followPlace(show) {
  addEventListener("hashchange", show);
  // `frameElement` is null unless the page is framed by one of the same origin.
  if (window.frameElement) shareAddress(window.parent);
}

// Home Assistant shows the page in a frame, whose address the browser neither reloads nor bookmarks.
// The place is therefore copied to Home Assistant's own address, and back from there.
function shareAddress(outer) {
  const copyIn = () => location.replace(outer.location.hash || "#");
  const copyOut = () => {
    const { pathname, search } = outer.location;
    outer.history.replaceState(outer.history.state, "", pathname + search + location.hash);
  };
  if (outer.location.hash && !location.hash) copyIn();
  addEventListener("hashchange", copyOut);
  outer.addEventListener("hashchange", copyIn);
  addEventListener("pagehide", ({ persisted }) => {
    if (!persisted) outer.removeEventListener("hashchange", copyIn);
  });
}

function isDate(text) {
  return /^\d{4}-/.test(text) && new Date(text).toJSON()?.slice(0, 10) === text;
}
