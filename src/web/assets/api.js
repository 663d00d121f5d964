// Sends requests to the service with the session cookie, and turns its error answers into
// exceptions.

/** An error answer from the service, with the members of its problem document. */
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

/** Like `send`, but gives the answer's JSON, or an empty object if it has no body. */
export async function call(...request) {
  const response = await send(...request);
  return response.status === 204 ? {} : response.json();
}

/** Wraps `work`, passing it first a function that tells whether a later call has been made since. */
export function latestOnly(work) {
  let calls = 0;
  return (...args) => {
    const mine = ++calls;
    return work(() => mine !== calls, ...args);
  };
}
