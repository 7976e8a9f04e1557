import assert from "node:assert/strict";
import { test } from "node:test";

import { useBroker } from "./broker.js";
import { DEAD_LETTERS, UNRENEWED, letters, receiveOne, send } from "./helpers.js";

const policy = (ReceiveErrorHandling, more = {}) => ({
  PoisonHandling: { ReceiveRetryCount: 0, MaxRetryCycles: 0, ReceiveErrorHandling, ...more },
});

const broker = useBroker({
  queues: {
    delayed: {},
    cycling: policy("Move", { ReceiveRetryCount: 1, MaxRetryCycles: 1, RetryCycleDelay: "PT0.2S" }),
    faulting: policy("Fault"),
    dropping: policy("Drop"),
    rejecting: policy("Reject"),
    origin: {},
  },
});

async function failOnce(queue) {
  const receiver = broker.client.createReceiver(queue, UNRENEWED);
  const message = await receiveOne(receiver);
  await receiver.abandonMessage(message);
  await receiver.close();
  return message;
}

test("an abandon with a delay holds one message back while the others flow", async () => {
  await send(broker.client, "delayed", letters("slow", "next"));
  const receiver = broker.client.createReceiver("delayed", UNRENEWED);
  const message = await receiveOne(receiver);
  const began = Date.now();
  await receiver.abandonMessage(message, { "x-nixie-retry-after-ms": 1000 });
  assert.equal((await receiveOne(receiver)).body, "next");
  const again = await receiveOne(receiver);
  assert.ok(Date.now() - began >= 990);
  assert.equal(again.deliveryCount, 1);
  assert.equal(again.applicationProperties?.["x-nixie-retry-after-ms"], undefined);
});

test("a message goes through its retry cycles, and is then moved", async () => {
  await send(broker.client, "cycling", { body: "a" });
  const moves = [];
  for (let attempt = 0; attempt < 4; attempt++) {
    const { messageAnnotations } = (await failOnce("cycling"))._rawAmqpMessage;
    moves.push(messageAnnotations["x-opt-move-count"] ?? 0);
  }
  assert.deepEqual(moves, [0, 0, 2, 2]);
  const dead = await receiveOne(broker.client.createReceiver("cycling;poison", UNRENEWED));
  assert.equal(dead.deadLetterReason, "MaxDeliveryCountExceeded");
});

test("a fault stops receivers with the message's number, until it is removed", async () => {
  await send(broker.client, "faulting", letters("poison", "healthy"));
  const receiver = broker.client.createReceiver("faulting", UNRENEWED);
  await receiver.abandonMessage(await receiveOne(receiver));
  await assert.rejects(receiveOne(receiver), (error) => {
    assert.equal(error.retryable, false);
    assert.match(error.message, /\b1\b/);
    return true;
  });
  assert.equal((await broker.stats("faulting")).faulted_sequence_number, 1);
  await broker.run("remove", "faulting", "--sequence-number", "1", "--yes");
  assert.equal((await receiveOne(receiver)).body, "healthy");
});

test("a dropped message is in neither queue", async () => {
  await send(broker.client, "dropping", { body: "a" });
  await failOnce("dropping");
  const { active, dead_letter } = await broker.stats("dropping");
  assert.deepEqual([active, dead_letter], [0, 0]);
});

test("a rejected message goes back only to a queue that its sender may send to", async () => {
  const client = broker.connect();
  const message = { body: "a", applicationProperties: { "x-nixie-sender-queue": "origin" } };
  await send(client, "rejecting", message);
  await failOnce("rejecting");
  assert.equal((await broker.stats("rejecting")).transfer_dead_letter, 1);

  // Opening a sender is what makes the SDK put a token for that queue.
  await client.createSender("origin").createMessageBatch();
  await send(client, "rejecting", message);
  await failOnce("rejecting");
  const dead = await receiveOne(client.createReceiver("origin", DEAD_LETTERS));
  assert.equal(dead.deadLetterReason, "ReceiveRejected");
});
