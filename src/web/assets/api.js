// Calls to the service, with the session cookie.

/** A refusal, with the members of its problem document. */
export class Problem extends Error {
  constructor(members) {
    super(members.detail);
    this.members = members;
  }
}

/** Sends a file as it is and anything else as JSON. Gives the response, or throws a Problem. */
export async function send(method, path, body, headers = {}) {
  const isRaw = body === undefined || body instanceof Blob;
  const response = await fetch(path, {
    method,
    headers,
    body: isRaw ? body : JSON.stringify(body),
  }).catch(() => {
    throw new Problem({ detail: "Corkwatch cannot be reached. Check the network and try again." });
  });
  if (response.status === 401 || response.redirected) {
    location.reload();
    throw new Problem({ detail: "You have been signed out." });
  }
  if (response.ok) return response;
  const bare = { detail: `The service answered ${response.status}.` };
  throw new Problem(await response.json().catch(() => bare));
}

/** The same, for an answer in JSON or none. */
export async function call(...request) {
  const response = await send(...request);
  return response.status === 204 ? {} : response.json();
}

/** Wraps `work` so that it can ask whether a later call has overtaken it. */
export function latestOnly(work) {
  let calls = 0;
  return (...args) => {
    const mine = ++calls;
    return work(() => mine !== calls, ...args);
  };
}
