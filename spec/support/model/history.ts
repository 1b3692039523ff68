import { printSettings, printStep } from './script.js';

/**
 * What happened in one run. Each event has a moment from one counter, so the invariants can ask what came
 * before what, and hold for any interleaving. What has not ended ends at `Infinity`.
 */
export class History {
  operations = [];
  requests = [];
  cacheErrors = [];
  hung = [];

  #moment = 0;
  /** Each time that the clock showed, in seconds, with the moment that it was set. */
  #times = [{ setAt: 0, seconds: 0 }];

  constructor(script) {
    this.script = script;
    this.settings = script.settings;
  }

  next() {
    return ++this.#moment;
  }

  get seconds() {
    return this.#times.at(-1).seconds;
  }

  stepClock(seconds) {
    this.#times.push({ setAt: this.next(), seconds: this.seconds + seconds });
  }

  /** The times that the clock showed between two moments. */
  timesBetween(from, to) {
    const isShown = ({ setAt }, index) => setAt <= to && (this.#times[index + 1]?.setAt ?? Infinity) >= from;
    return this.#times.filter(isShown).map(({ seconds }) => seconds);
  }

  begin(fields) {
    const operation = { ...fields, beganAt: this.next(), endedAt: Infinity, requests: [] };
    this.operations.push(operation);
    return operation;
  }

  addRequest(fields) {
    const request = { ...fields, number: this.requests.length + 1, arrivedAt: this.next() };
    this.requests.push(request);
    request.caller.requests.push(request);
    return request;
  }

  ofKind(...kinds) {
    return this.operations.filter(({ kind }) => kinds.includes(kind));
  }

  callsTo(path) {
    return this.ofKind('call').filter((call) => call.path === path);
  }

  requestsFor(path) {
    return this.requests.filter((request) => request.path === path);
  }

  /** The script, with what came of each step. */
  toString() {
    const lines = this.script.steps.map((step, index) => {
      const operation = this.operations.find((candidate) => candidate.index === index);
      const outcome = operation ? outcomeOf(operation) : '';
      return `${String(index).padStart(3)}. ${printStep(step)}${outcome && `\n       ${outcome}`}`;
    });
    return [`Settings: ${printSettings(this.settings)}`, ...lines].join('\n');
  }
}

function outcomeOf({ requests, cacheStatus, answer, error, endedAt }) {
  const sent = requests.map(({ number, status, failure, version }) => {
    return `sent #${number} (${failure === 'none' ? `${status}, ${version.name}` : failure})`;
  });
  const got = answer && `${cacheStatus} from #${answer.number}`;
  const failed = error && `failed with ${error.name}`;
  return [...sent, got, failed, endedAt === Infinity && 'never ended'].filter(Boolean).join('; ');
}
