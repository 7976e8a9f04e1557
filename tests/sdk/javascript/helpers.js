import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";

export const PATIENCE_MS = 20_000;

// The SDK would otherwise renew each lock that it is handed, with a timer for each.
export const UNRENEWED = { maxAutoLockRenewalDurationInMs: 0 };
export const DEAD_LETTERS = { ...UNRENEWED, subQueueType: "deadLetter" };

export const bodies = (messages) => messages.map((message) => message.body);
export const letters = (...texts) => texts.map((body) => ({ body }));

export async function send(client, entity, messages) {
  const sender = client.createSender(entity);
  try {
    await sender.sendMessages(messages);
  } finally {
    await sender.close();
  }
}

export async function receive(receiver, count) {
  const messages = [];
  while (messages.length < count) {
    const wanted = count - messages.length;
    const more = await receiver.receiveMessages(wanted, { maxWaitTimeInMs: PATIENCE_MS });
    assert.notEqual(more.length, 0, `only ${messages.length} of ${count} messages came`);
    messages.push(...more);
  }
  return messages;
}

export const receiveOne = async (receiver) => (await receive(receiver, 1))[0];

// The receive ends with a drain, which would bring whatever is there.
export async function assertNothingComes(receiver) {
  assert.deepEqual(await receiver.receiveMessages(1, { maxWaitTimeInMs: 100 }), []);
}

export async function until(condition) {
  const deadline = Date.now() + PATIENCE_MS;
  while (!(await condition())) {
    assert.ok(Date.now() < deadline, `never true: ${condition}`);
    await sleep(20);
  }
}

export const untilPast = (time) => until(() => Date.now() > time.getTime() + 50);

// Resolves with the first error that a processor reports.
export function firstError(receiver) {
  return new Promise((resolve) => {
    receiver.subscribe({
      processMessage: async () => {},
      processError: async ({ error }) => resolve(error),
    });
  });
}
