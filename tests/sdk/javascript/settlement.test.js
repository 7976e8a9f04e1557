import assert from "node:assert/strict";
import { test } from "node:test";

import { useBroker } from "./broker.js";
import {
  DEAD_LETTERS,
  UNRENEWED,
  assertNothingComes,
  bodies,
  letters,
  receive,
  receiveOne,
  send,
  until,
  untilPast,
} from "./helpers.js";

const broker = useBroker({
  queues: {
    amended: {},
    dead: {},
    lapsing: { LockDuration: "PT0.3S" },
    neglected: { LockDuration: "PT5S" },
    numbered: {},
    renewed: {},
    relinked: {},
    deferred: {},
    deferredDead: {},
    processed: { LockDuration: "PT4S" },
    failing: { MaxDeliveryCount: 3 },
  },
});

async function receiverWith(queue, ...texts) {
  await send(broker.client, queue, letters(...texts));
  return broker.client.createReceiver(queue, UNRENEWED);
}

test("an abandon counts, and changes the properties that it names", async () => {
  const receiver = await receiverWith("amended", "a");
  await receiver.abandonMessage(await receiveOne(receiver), { tries: 1, note: "later" });
  const again = await receiveOne(receiver);
  assert.equal(again.deliveryCount, 1);
  assert.deepEqual(again.applicationProperties, { tries: 1, note: "later" });
  await receiver.completeMessage(again);
  assert.deepEqual(await receiver.peekMessages(1), []);
});

test("a dead letter has the application's reason, or none, and cannot die again", async () => {
  const receiver = await receiverWith("dead", "explained", "unexplained");
  const [explained, unexplained] = await receive(receiver, 2);
  await receiver.deadLetterMessage(explained, {
    deadLetterReason: "BadOrder",
    deadLetterErrorDescription: "No such customer.",
    customer: 7,
  });
  await receiver.deadLetterMessage(unexplained);

  const reader = broker.client.createReceiver("dead", DEAD_LETTERS);
  const [first, second] = await receive(reader, 2);
  assert.equal(first.deadLetterReason, "BadOrder");
  assert.equal(first.deadLetterErrorDescription, "No such customer.");
  assert.equal(first.applicationProperties.customer, 7);
  assert.ok(first.sequenceNumber.equals(explained.sequenceNumber));
  assert.equal(second.deadLetterReason, undefined);
  await reader.completeMessage(first);
  await assert.rejects(reader.deadLetterMessage(second), { message: /dead.letter/i });
  assert.deepEqual(bodies(await reader.peekMessages(9)), ["unexplained"]);
});

test("a lock that has run out is lost, and the message comes again", async () => {
  const receiver = await receiverWith("lapsing", "slow");
  const message = await receiveOne(receiver);
  await untilPast(message.lockedUntilUtc);
  await assert.rejects(receiver.renewMessageLock(message), { code: "MessageLockLost" });
  await assert.rejects(receiver.completeMessage(message), { code: "MessageLockLost" });
  assert.equal((await receiveOne(receiver)).deliveryCount, 1);
});

test("renewing a lock moves its end", async () => {
  const receiver = await receiverWith("renewed", "a");
  const message = await receiveOne(receiver);
  const first = message.lockedUntilUtc;
  await untilPast(new Date(first - 60_000));
  assert.ok((await receiver.renewMessageLock(message)) > first);
  await receiver.completeMessage(message);
});

test("a lock outlives its link, and is settled over another", async () => {
  const first = await receiverWith("relinked", "a");
  const message = await receiveOne(first);
  await first.close();
  const second = broker.client.createReceiver("relinked", UNRENEWED);
  await assertNothingComes(second);
  await second.completeMessage(message);
  assert.deepEqual(await second.peekMessages(1), []);
});

test("a deferred message is reached by its number, and takes every settlement", async () => {
  const receiver = await receiverWith("deferred", "complete", "abandon", "kill", "delete");
  const messages = await receive(receiver, 4);
  const numbers = messages.map((message) => message.sequenceNumber);
  await Promise.all(messages.map((message) => receiver.deferMessage(message, { put: "off" })));
  await assertNothingComes(receiver);

  const [completed, abandoned, killed] = await receiver.receiveDeferredMessages(
    numbers.slice(0, 3),
  );
  assert.equal(completed.state, "deferred");
  assert.equal(completed.applicationProperties.put, "off");
  await receiver.renewMessageLock(completed);
  await receiver.completeMessage(completed);
  await receiver.abandonMessage(abandoned);
  await receiver.deadLetterMessage(killed, {
    deadLetterReason: "Stale",
    deadLetterErrorDescription: "Too late.",
  });
  const deleter = broker.client.createReceiver("deferred", { receiveMode: "receiveAndDelete" });
  assert.deepEqual(bodies(await deleter.receiveDeferredMessages(numbers[3])), ["delete"]);

  const left = await receiver.peekMessages(9, { fromSequenceNumber: numbers[0] });
  assert.deepEqual(
    left.map(({ body, state }) => [body, state]),
    [["abandon", "deferred"]],
  );
  const dead = await receiveOne(broker.client.createReceiver("deferred", DEAD_LETTERS));
  assert.equal(dead.deadLetterReason, "Stale");
});

test("a dead letter can be deferred inside its queue", async () => {
  const receiver = await receiverWith("deferredDead", "a");
  await receiver.deadLetterMessage(await receiveOne(receiver));
  const reader = broker.client.createReceiver("deferredDead", DEAD_LETTERS);
  const dead = await receiveOne(reader);
  await reader.deferMessage(dead);
  const [fetched] = await reader.receiveDeferredMessages(dead.sequenceNumber);
  await reader.completeMessage(fetched);
  assert.deepEqual(await reader.peekMessages(1), []);
});

test("a processor renews the lock of a message that outlasts it", async () => {
  await send(broker.client, "processed", { body: "long" });
  const receiver = broker.client.createReceiver("processed");
  const deliveries = await new Promise((resolve, reject) => {
    const processMessage = async (message) => {
      await untilPast(message.lockedUntilUtc);
      await receiver.completeMessage(message);
      resolve(message.deliveryCount);
    };
    const processError = async ({ error }) => reject(error);
    receiver.subscribe({ processMessage, processError }, { autoCompleteMessages: false });
  });
  assert.equal(deliveries, 0);
  await receiver.close();
});

test("a processor completes what succeeds, and what always throws is dead-lettered", async () => {
  const receiver = await receiverWith("failing", "good", "bad", "fine");
  const seen = [];
  const processMessage = async ({ body }) => {
    seen.push(body);
    assert.notEqual(body, "bad");
  };
  receiver.subscribe({ processMessage, processError: async () => {} });
  const dead = await receiveOne(broker.client.createReceiver("failing", DEAD_LETTERS));
  assert.equal(dead.body, "bad");
  await until(async () => (await broker.stats("failing")).active === 0);
  assert.deepEqual(seen.sort(), ["bad", "bad", "bad", "fine", "good"]);
  await receiver.close();
});

test("a delivery that is never settled does not stop its receiver for good", async () => {
  const count = 2100;
  const many = Array.from({ length: count }, (_, body) => ({ body }));
  await send(broker.client, "neglected", many);
  const receiver = broker.client.createReceiver("neglected", UNRENEWED);
  await receiveOne(receiver);
  const done = new Set();
  while (done.size < count) {
    const messages = await receive(receiver, Math.min(100, count - done.size));
    // On a slow machine other locks lapse too, and their messages come again.
    await Promise.allSettled(
      messages.map((message) =>
        receiver.completeMessage(message).then(() => done.add(message.body)),
      ),
    );
  }
  assert.equal((await broker.stats("neglected")).active, 0);
});

test("a reason that is not a string dead-letters, and keeps its type", async () => {
  await send(broker.client, "numbered", letters("on the link", "by token"));
  const receiver = broker.client.createReceiver("numbered", UNRENEWED);
  const [first, second] = await receive(receiver, 2);
  await receiver.deferMessage(second);
  const [deferred] = await receiver.receiveDeferredMessages(second.sequenceNumber);
  for (const message of [first, deferred]) {
    await receiver.deadLetterMessage(message, {
      deadLetterReason: 42,
      deadLetterErrorDescription: true,
    });
  }
  const dead = await broker.client.createReceiver("numbered", DEAD_LETTERS).peekMessages(9);
  const causes = dead.map((each) => [each.deadLetterReason, each.deadLetterErrorDescription]);
  assert.deepEqual(causes, Array(2).fill([42, true]));
});
