// The stream of live documents, and single requests. Both carry the token.

import { redraw } from "./dom.js";

const SILENCE_MS = 5000;
const RETRY_MS = 1000;
const ANSWER_MS = 30_000;

// `state` is connecting, open, lost or locked. `documents` has the latest of each part.
export const live = { state: "connecting", heardMs: null, documents: {} };

let query = null;
let connection = new AbortController();
let wake = () => {};

const headers = () => (sessionStorage.token ? { Authorization: `Bearer ${sessionStorage.token}` } : {});

export function logIn(token) {
  sessionStorage.token = token;
  wake();
}

// Gives the answer, or an object with its `error`.
export async function ask(path, question) {
  const request = question ? { method: "POST", body: JSON.stringify(question) } : {};
  try {
    const response = await fetch(`api/${path}`, {
      ...request,
      headers: headers(),
      signal: AbortSignal.timeout(ANSWER_MS),
    });
    return response.status === 401 ? { error: "the access token is needed" } : await response.json();
  } catch {
    return { error: "the worker did not answer" };
  }
}

// Listen to these parts from now on. A document that will no longer be renewed is dropped.
export function follow(wanted) {
  if (JSON.stringify(wanted) === JSON.stringify(query)) return;
  const isFirst = query === null;
  const { overview, watch, status } = live.documents;
  const isSameUniverse = !wanted.universe || wanted.universe === overview?.shown;
  live.documents = { overview, watch, status: isSameUniverse ? status : undefined };
  query = wanted;
  connection.abort("moved");
  wake();
  if (isFirst) stayConnected();
}

// Server-sent events, read with fetch because EventSource cannot send the token. Returns the state that follows.
async function listen(signal) {
  const given = Object.entries(query).filter(([, value]) => value);
  const response = await fetch(`api/events?${new URLSearchParams(given)}`, { headers: headers(), signal });
  if (response.status === 401) return "locked";
  if (!response.ok) return "lost";
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let unread = "";
  for (;;) {
    const chunk = await reader.read();
    if (chunk.done || signal.aborted) return "lost";
    const events = (unread + chunk.value).split("\n\n");
    unread = events.pop();
    events.forEach(take);
    live.heardMs = Date.now();
    // After a gap, the old figures stay struck out until all that came with the first new one has been read.
    if (!unread) live.state = "open";
    if (events.length) redraw();
  }
}

function take(event) {
  const lineEnd = event.indexOf("\n");
  const part = event.slice("event: ".length, lineEnd);
  live.documents[part] = JSON.parse(event.slice(lineEnd + "\ndata: ".length));
}

async function stayConnected() {
  let triedMs;
  setInterval(() => {
    if (live.state === "open" && Date.now() - live.heardMs > SILENCE_MS) setState("lost");
    if (Date.now() - Math.max(live.heardMs, triedMs) > SILENCE_MS) connection.abort();
  }, RETRY_MS / 4);

  for (;;) {
    connection = new AbortController();
    triedMs = Date.now();
    const state = await listen(connection.signal).catch(() => "lost");
    if (connection.signal.reason === "moved") continue;
    connection.abort();
    setState(live.heardMs || state === "locked" ? state : "connecting");
    await new Promise(resolve => {
      wake = resolve;
      setTimeout(resolve, live.state === "connecting" ? RETRY_MS / 4 : RETRY_MS);
    });
  }
}

function setState(state) {
  live.state = state;
  redraw();
}
