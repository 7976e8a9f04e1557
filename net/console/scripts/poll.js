// Asking again and again, at little cost to the broker.

/** The pause after an answer is at least this many times what the answer took. */
const REST_FACTOR = 50;
const PAUSE_MS_MAX = 30_000;

/** @param {number} pauseMs */
export const sleep = (pauseMs) => new Promise((resolve) => setTimeout(resolve, pauseMs));

/**
 * Runs `step` now and then repeatedly until the signal, but never in a hidden tab. Returns a
 * function that runs it again at once.
 * @param {AbortSignal} signal
 * @param {number} pauseMs The shortest pause.
 * @param {(options: import("./api.js").Options) => Promise<void>} step Passes these to its calls.
 * @param {(error: unknown) => void} report Told each failure, and undefined after a success.
 */
export function poll(signal, pauseMs, step, report) {
  let wake = () => {};
  let hurried = false;
  const hurry = () => {
    hurried = true;
    wake();
  };
  document.addEventListener("visibilitychange", hurry, { signal });

  async function run() {
    while (!signal.aborted) {
      let costMs = 0;
      hurried = false;
      if (!document.hidden) {
        await step({ signal, timed: (elapsedMs) => (costMs += elapsedMs) }).then(
          () => report(undefined),
          (error) => signal.aborted || report(error),
        );
      }
      const restMs = Math.max(pauseMs, Math.min(costMs * REST_FACTOR, PAUSE_MS_MAX));
      await new Promise((resolve) => {
        wake = () => resolve(undefined);
        setTimeout(resolve, hurried ? 0 : restMs);
      });
    }
  }
  run();
  return hurry;
}
