// All of the page's requests to the gateway go through this module.

const PATIENCE_MS = 8000;
export const HISTORY_PATIENCE_MS = 60_000; // Years of history can take a small Pi many seconds.

// `status` is the HTTP status, if there was an answer at all.
export class GatewayError extends Error {
  constructor(status) {
    super("no usable answer from the gateway");
    this.status = status;
  }
}

// Builds a URL relative to the page, so that it works behind a reverse proxy. Any `user:password@`
// is left out, because fetch refuses it.
export function address(path, query) {
  const url = new URL(path, location.origin + location.pathname);
  url.search = new URLSearchParams(query);
  return url;
}

export async function ask(path, query = {}, patience_ms = PATIENCE_MS) {
  const url = address(`page/${path}`, query);
  let response;
  try {
    response = await fetch(url, { signal: AbortSignal.timeout(patience_ms) });
    if (response.ok) return await response.json();
  } catch {
    throw new GatewayError();
  }
  throw new GatewayError(response.status);
}
