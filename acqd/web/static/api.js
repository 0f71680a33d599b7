// Requests to the page's own server, with the token that control takes beyond loopback.
const PATIENCE_MS = 8000;
let token = "";

/** A browser may refuse storage, and the token then lasts as long as the page. */
function remembered(use) {
  try {
    return use(localStorage);
  } catch {
    return null;
  }
}

export function setToken(text) {
  token = text.replace(/[^\w-]/g, "");
  remembered((storage) => storage.setItem("token", token));
}

setToken(
  new URLSearchParams(location.search).get("token") ??
    remembered((storage) => storage.getItem("token")) ??
    "",
);
if (location.search) history.replaceState(null, "", location.pathname + location.hash);

async function ask(path, options) {
  const headers = { Authorization: `Bearer ${token}`, "Content-Type": "application/json" };
  const reply = await fetch(path, { ...options, headers }).catch(() => {
    const doubt = options.method ? ", so this may or may not have been done" : "";
    throw new Error(`The server did not answer${doubt}.`);
  });
  if (!reply.ok) throw new Error(await reply.text());
  return reply.json();
}

export const get = (path, patienceMs = PATIENCE_MS) =>
  ask(path, { signal: AbortSignal.timeout(patienceMs) });
export const post = (path, body) => ask(path, { method: "POST", body: JSON.stringify(body) });
