// Talking to kalphad. Events are read with fetch, because an EventSource can send no token.
import { recall, remember } from "./saved.js";

const RETRY_MS = 1000;
const SILENCE_MS = 6000; // a status is due every second
const COMMAND_MS = 60000;

let token = recall("token");
const authorization = (shown = token) => (shown ? { Authorization: `Bearer ${shown}` } : {});

export function setToken(value) {
  token = value;
  remember("token", value);
}

// What a token, or null, allows: may_read, may_change and takes_token.
export async function askAccess(shown, signal) {
  const response = await fetch("api/access", { headers: authorization(shown), signal });
  if (!response.ok) throw new Error(`HTTP ${response.status}`);
  return response.json();
}

// The reply. A refusal or a failure is thrown, with a message for the operator.
export async function command(cmd, keys = {}) {
  let reply;
  try {
    const response = await fetch("api/command", {
      method: "POST",
      headers: { "Content-Type": "application/json", ...authorization() },
      body: JSON.stringify({ cmd, ...keys }),
      signal: AbortSignal.timeout(COMMAND_MS),
    });
    reply = await response.json();
  } catch (cause) {
    throw new Error("kalphad did not answer", { cause });
  }
  if (!reply.ok) throw new Error(reply.error.message);
  return reply;
}

async function readEvents(response, onBytes, onEvent) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  for (let rest = ""; ;) {
    const { value, done } = await reader.read();
    if (done) return;
    onBytes();
    const blocks = (rest + value).split("\n\n");
    rest = blocks.pop();
    for (const block of blocks) {
      const parts = /^event: (\w+)\ndata: (.*)$/s.exec(block);
      if (parts) onEvent(parts[1], JSON.parse(parts[2]));
    }
  }
}

// Follows the daemon's events for as long as the page is in view. A browser opens only six connections to
// a server, so tabs in the background give theirs up.
export class Connection {
  // `listener` has access(rights), event(name, message), paused() and lost(reason).
  constructor(listener) {
    this.listener = listener;
    document.addEventListener("visibilitychange", () => this.restart());
    this.restart();
  }

  restart() {
    clearTimeout(this.timer);
    this.attempt?.abort();
    this.attempt = null;
    if (document.hidden) this.listener.paused();
    else this.run();
  }

  async run() {
    const attempt = (this.attempt = new AbortController());
    const expectMore = () => {
      clearTimeout(this.timer);
      this.timer = setTimeout(() => attempt.abort(), SILENCE_MS);
    };
    expectMore();
    const reason = await this.follow(attempt.signal, expectMore).catch(() => "kalphad does not answer");
    if (attempt !== this.attempt) return;
    attempt.abort();
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.run(), RETRY_MS);
    if (reason) this.listener.lost(reason);
  }

  // Returns why it ended, or null if only the token is lacking.
  async follow(signal, expectMore) {
    let rights = await askAccess(token, signal);
    if (token && !(rights.takes_token && rights.may_change)) {
      setToken(null);
      rights = await askAccess(null, signal);
    }
    this.listener.access(rights);
    if (!rights.may_read) return null;
    const response = await fetch("api/events", { headers: authorization(), signal });
    if (!response.ok) return (await response.json()).error.message;
    await readEvents(response, expectMore, this.listener.event);
    return "kalphad has stopped";
  }
}

// Runs a job again and again, never two at once, and rests longer after one that was slow.
export class Poll {
  // `job` gets a function that tells whether its answer is still wanted.
  constructor(periodMs, job) {
    Object.assign(this, { periodMs, job, dueMs: 0, round: 0 });
  }

  async tick() {
    const startMs = performance.now();
    if (startMs < this.dueMs) return;
    const round = ++this.round;
    this.dueMs = Infinity;
    try {
      await this.job(() => round === this.round);
    } finally {
      const nowMs = performance.now();
      if (round === this.round) this.dueMs = nowMs + Math.max(this.periodMs, 4 * (nowMs - startMs));
    }
  }

  // Disown the job under way, and be due at the next tick.
  expire() {
    this.round++;
    this.dueMs = 0;
  }

  now() {
    this.expire();
    return this.tick();
  }
}
