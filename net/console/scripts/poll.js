// Asking again and again, at little cost to the broker.

/** An answer costs the broker in proportion to its length, so a longer one earns a longer pause.
 * The time that it took would be a poor guide: that is mostly the network's. */
const CHARACTERS_PER_MS_MAX = 500;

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
      let characters = 0;
      hurried = false;
      if (!document.hidden) {
        await step({ signal, weigh: (size) => (characters += size) }).then(
          () => report(undefined),
          (error) => signal.aborted || report(error),
        );
      }
      const restMs = Math.max(pauseMs, characters / CHARACTERS_PER_MS_MAX);
      await new Promise((resolve) => {
        wake = () => resolve(undefined);
        setTimeout(resolve, hurried ? 0 : restMs);
      });
    }
  }
  run();
  return hurry;
}
