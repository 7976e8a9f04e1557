import assert from "node:assert/strict";
import { test } from "node:test";

import { useBroker } from "./broker.js";
import {
  DEAD_LETTERS,
  UNRENEWED,
  assertNothingComes,
  bodies,
  receiveOne,
  send,
  untilPast,
} from "./helpers.js";

const broker = useBroker({
  queues: {
    expiring: { DeadLetteringOnMessageExpiration: true },
    capped: { DefaultMessageTimeToLive: "PT1M" },
    scheduled: {},
    cancelled: {},
    unique: { RequiresDuplicateDetection: true },
    headers: {},
  },
});

test("an expired message is dead-lettered, also from behind one that lives on", async () => {
  await send(broker.client, "expiring", [{ body: "lasting" }, { body: "brief", timeToLive: 50 }]);
  await untilPast(new Date(Date.now() + 50));
  const receiver = broker.client.createReceiver("expiring", UNRENEWED);
  assert.equal((await receiveOne(receiver)).body, "lasting");
  await assertNothingComes(receiver);
  const dead = await receiveOne(broker.client.createReceiver("expiring", DEAD_LETTERS));
  assert.equal(dead.body, "brief");
  assert.equal(dead.deadLetterReason, "TTLExpiredException");
});

test("the queue's time to live is both the default and the ceiling", async () => {
  await send(broker.client, "capped", [{ body: 1 }, { body: 2, timeToLive: 3_600_000 }]);
  const messages = await broker.client.createReceiver("capped").peekMessages(2);
  assert.deepEqual(
    messages.map((message) => message.timeToLive),
    [60_000, 60_000],
  );
});

test("a scheduled message comes at its time, however it was scheduled", async () => {
  const sender = broker.client.createSender("scheduled");
  const receiver = broker.client.createReceiver("scheduled", { receiveMode: "receiveAndDelete" });
  for (const schedule of [
    (due) => sender.scheduleMessages({ body: "a" }, due),
    (due) => sender.sendMessages({ body: "a", scheduledEnqueueTimeUtc: due }),
  ]) {
    const due = new Date(Date.now() + 300);
    await schedule(due);
    const message = await receiveOne(receiver);
    assert.ok(Date.now() >= due - 5);
    assert.deepEqual(message.scheduledEnqueueTimeUtc, due);
  }
});

test("a scheduled message can be peeked, and cancelled by its number", async () => {
  const sender = broker.client.createSender("cancelled");
  const due = new Date(Date.now() + 3_600_000);
  const [first, second] = await sender.scheduleMessages([{ body: "a" }, { body: "b" }], due);
  await sender.cancelScheduledMessages(first);
  await assert.rejects(sender.cancelScheduledMessages(second.add(9)), { code: "MessageNotFound" });
  const left = await broker.client.createReceiver("cancelled").peekMessages(9);
  assert.deepEqual(bodies(left), ["b"]);
  assert.equal(left[0].state, "scheduled");
  assert.ok(left[0].sequenceNumber.equals(second));
});

test("a duplicate is accepted and dropped", async () => {
  await send(broker.client, "unique", { body: "first", messageId: "same" });
  await send(broker.client, "unique", [
    { body: "second", messageId: "same" },
    { body: "other", messageId: "other" },
  ]);
  const kept = await broker.client.createReceiver("unique").peekMessages(9);
  assert.deepEqual(bodies(kept), ["first", "other"]);
});

test("a message with over 64 KiB of properties is dead-lettered", async () => {
  const applicationProperties = { huge: "x".repeat(70_000) };
  await send(broker.client, "headers", { body: "a", applicationProperties });
  const dead = await receiveOne(broker.client.createReceiver("headers", DEAD_LETTERS));
  assert.equal(dead.deadLetterReason, "HeaderSizeExceeded");
});
