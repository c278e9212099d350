// Calls to the service. The API key is stored for this tab only, and is sent only as a header.

export class ApiError extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

export const key = {
  get: () => sessionStorage.getItem("tec-key"),
  set: (value) => sessionStorage.setItem("tec-key", value),
};

/** GET the path made of these segments. An array in the query repeats its name. */
export async function get(segments, query = {}) {
  const path = `${segments.map(encodeURIComponent).join("/")}?${searchOf(query)}`;
  // A header holds bytes, and the service compares them with the key's UTF-8 encoding.
  const bytes = String.fromCharCode(...new TextEncoder().encode(key.get() ?? ""));
  const headers = bytes ? { Authorization: `Bearer ${bytes}` } : {};
  let response;
  try {
    response = await fetch(path, { headers, signal: AbortSignal.timeout(10_000) });
  } catch {
    throw new ApiError(0, "The service does not answer.");
  }
  const body = await response.json().catch(() => null);
  if (response.ok && body) return body;
  throw new ApiError(response.status, body?.detail ?? `The answer was ${response.status}.`);
}

/** Return the link to one of the dashboard's views. */
export const linkTo = (view, query) => `#/${view}?${searchOf(query)}`;

/** Change the view's address without opening it again, so that a link or Back restores it. */
export const remember = (view, query) =>
  history.replaceState(history.state, "", linkTo(view, query));

/** Return the query string, without its empty values. */
const searchOf = (query) =>
  new URLSearchParams(
    Object.entries(query)
      .flatMap(([name, values]) => [values].flat().map((value) => [name, value]))
      .filter(([, value]) => value),
  );
