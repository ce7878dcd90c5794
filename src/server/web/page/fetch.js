// Asks the server, and keeps what is shown from being the answer to another question.

const TIMEOUT_MS = 10_000;

export class Failure extends Error {
  /** @param {string} message @param {boolean} isMistake Whether the question itself is wrong. */
  constructor(message, isMistake = false) {
    super(message);
    this.isMistake = isMistake;
  }
}

/** @type {(url: string, signal: AbortSignal) => Promise<unknown>} */
async function get(url, signal) {
  const response = await fetch(url, { signal: AbortSignal.any([signal, AbortSignal.timeout(TIMEOUT_MS)]) }).catch(
    () => {
      throw new Failure("The server does not answer");
    },
  );
  const body = await response.json().catch(() => null);
  if (response.ok && body !== null) return body;
  const { status } = response;
  // The server's own refusals are below 500. Whatever else comes is a proxy's, and may be in any form.
  if (status < 500 && typeof body?.error === "string") throw new Failure(body.error, status === 400);
  throw new Failure(`The server does not answer: HTTP ${status} came instead`);
}

/**
 * One part of the page, and the URL that it shows.
 * @template T
 */
export class Part {
  #url = "";
  /** @type {AbortController | null} Of the request that is under way. */
  #request = null;
  #isSettled = false;
  #repeats = true;
  #display;

  /**
   * @param {object} display
   * @param {(answer: T) => void} display.answer
   * @param {(failure: Failure) => void} display.failure
   * @param {(isLoading: boolean) => void} display.nothing
   */
  constructor(display) {
    this.#display = display;
  }

  /**
   * Shows this URL from now on, or nothing if it is empty. Unless it `repeats`, it is asked only until it answers.
   * @param {string} url
   */
  async showFrom(url, repeats = true) {
    this.#request?.abort();
    this.#request = null;
    if (url !== this.#url || url === "") this.#display.nothing(url !== "");
    this.#url = url;
    this.#repeats = repeats;
    this.#isSettled = url === "";
    await this.refresh();
  }

  async refresh() {
    if (this.#isSettled || this.#request || this.#url === "") return;
    const request = new AbortController();
    this.#request = request;
    try {
      const answer = await get(this.#url, request.signal);
      if (request.signal.aborted) return;
      this.#display.answer(/** @type {T} */ (answer));
      this.#isSettled = !this.#repeats;
    } catch (error) {
      if (request.signal.aborted) return;
      const failure = error instanceof Failure ? error : new Failure("The server's answer makes no sense");
      this.#display.failure(failure);
      this.#isSettled = failure.isMistake;
    }
    this.#request = null;
  }
}
