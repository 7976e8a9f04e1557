import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { test } from "node:test";

import Long from "long";

import { useBroker } from "./broker.js";
import { UNRENEWED, assertNothingComes, bodies, receive, receiveOne, send } from "./helpers.js";

const broker = useBroker({
  queues: {
    plain: {},
    large: { MaxMessageSizeInKilobytes: 20 * 1024 },
    many: {},
    peeked: {},
    spread: { EnablePartitioning: true },
  },
});

async function roundTrip(message, queue = "plain") {
  await send(broker.client, queue, message);
  const options = { receiveMode: "receiveAndDelete", skipConvertingDate: true };
  const receiver = broker.client.createReceiver(queue, options);
  const received = await receiveOne(receiver);
  await receiver.close();
  return received;
}

test("every system property comes back as it was sent", async () => {
  const sent = {
    body: "x",
    messageId: "id-1",
    correlationId: "cause",
    contentType: "text/plain",
    subject: "sübject ✓",
    to: "there",
    replyTo: "here",
    replyToSessionId: "reply-session",
    partitionKey: "key",
    timeToLive: 90_000,
  };
  const began = Date.now();
  const received = await roundTrip(sent);
  for (const [name, value] of Object.entries(sent)) {
    assert.equal(received[name], value, name);
  }
  assert.equal(received.state, "active");
  assert.ok(received.sequenceNumber.greaterThan(0));
  assert.ok(Math.abs(received.enqueuedTimeUtc - began) < 20_000);
  assert.equal(received.expiresAtUtc - received.enqueuedTimeUtc, 90_000);
});

test("application properties keep their types", async () => {
  const applicationProperties = {
    text: "<a>&\"'\u{1F600}",
    empty: "",
    small: 7,
    negative: -70_000,
    wide: 2 ** 40,
    real: 1.5,
    yes: true,
    no: false,
    nothing: null,
    time: new Date("2030-01-02T03:04:05.678Z"),
  };
  const received = await roundTrip({ body: 1, applicationProperties });
  assert.deepEqual(received.applicationProperties, applicationProperties);
});

test("every kind of body comes back as it was sent", async () => {
  for (const body of ["text", 42, { nested: [1, "two"] }, Buffer.from([0, 255, 254]), null]) {
    assert.deepEqual((await roundTrip({ body })).body, body);
  }
  for (const [bodyType, body] of [
    ["value", { a: 1, b: [true, "c"] }],
    ["value", "text"],
    ["sequence", [1, "two", [3]]],
    ["data", Buffer.from([1, 2, 3])],
  ]) {
    const received = await roundTrip({ bodyType, body });
    assert.deepEqual(received.body, body);
    assert.equal(received._rawAmqpMessage.bodyType, bodyType);
  }
});

test("a footer, annotations and ids that are not text are kept", async () => {
  const { _rawAmqpMessage: raw } = await roundTrip({
    bodyType: "value",
    body: 1,
    footer: { checksum: "abc" },
    messageAnnotations: { "x-opt-mine": 5 },
    properties: { messageId: 17, correlationId: 18 },
  });
  assert.deepEqual(raw.footer, { checksum: "abc" });
  assert.equal(raw.messageAnnotations["x-opt-mine"], 5);
  assert.equal(raw.properties.messageId, 17);
  assert.equal(raw.properties.correlationId, 18);
});

test("a received message can be sent again, and is then a new one", async () => {
  const first = await roundTrip({ body: "again", subject: "s" });
  const second = await roundTrip(first);
  assert.equal(second.subject, "s");
  assert.ok(second.sequenceNumber.greaterThan(first.sequenceNumber));
});

test("a message of 10 MiB comes back whole", async () => {
  const body = randomBytes(10 << 20);
  assert.ok(body.equals((await roundTrip({ body }, "large")).body));
});

test("a batch is filled to the queue's limit, and is taken", async () => {
  const sender = broker.client.createSender("plain");
  const batch = await sender.createMessageBatch();
  assert.equal(batch.maxSizeInBytes, 1 << 20);
  while (batch.tryAddMessage({ body: randomBytes(50_000) }));
  await sender.sendMessages(batch);
  const receiver = broker.client.createReceiver("plain", { receiveMode: "receiveAndDelete" });
  await receive(receiver, batch.count);
  await assertNothingComes(receiver);
});

test("more messages than the SDK's window come in order, each once", async () => {
  const numbers = Array.from({ length: 3000 }, (_, index) => index);
  await send(
    broker.client,
    "many",
    numbers.map((body) => ({ body })),
  );
  const receiver = broker.client.createReceiver("many", UNRENEWED);
  const seen = [];
  while (seen.length < numbers.length) {
    const messages = await receive(receiver, 500);
    seen.push(...bodies(messages));
    await Promise.all(messages.map((message) => receiver.completeMessage(message)));
  }
  assert.deepEqual(seen, numbers);
  assert.deepEqual(await receiver.peekMessages(1), []);
});

test("peeking pages through the queue, and locks nothing", async () => {
  await send(broker.client, "peeked", [{ body: "a" }, { body: "b" }, { body: "c" }]);
  const receiver = broker.client.createReceiver("peeked", UNRENEWED);
  assert.deepEqual(bodies(await receiver.peekMessages(2)), ["a", "b"]);
  assert.deepEqual(bodies(await receiver.peekMessages(2)), ["c"]);
  assert.deepEqual(await receiver.peekMessages(2), []);
  const fromSequenceNumber = Long.fromNumber(2);
  assert.deepEqual(bodies(await receiver.peekMessages(9, { fromSequenceNumber })), ["b", "c"]);
  assert.equal((await receiveOne(receiver)).deliveryCount, 0);
});

test("a partitioned queue is one queue, in order for each key", async () => {
  const keys = ["a", "b", "c", "d", "e", "f"];
  for (const partitionKey of keys) {
    await send(
      broker.client,
      "spread",
      [1, 2, 3].map((body) => ({ body, partitionKey })),
    );
  }
  const receiver = broker.client.createReceiver("spread", UNRENEWED);
  const messages = await receive(receiver, 18);
  for (const key of keys) {
    assert.deepEqual(bodies(messages.filter((message) => message.partitionKey === key)), [1, 2, 3]);
  }
  await Promise.all(messages.map((message) => receiver.deferMessage(message)));
  const numbers = messages.map((message) => message.sequenceNumber);
  assert.ok(new Set(numbers.map((number) => number.high)).size > 1);
  for (const number of numbers) {
    const [fetched] = await receiver.receiveDeferredMessages(number);
    await receiver.completeMessage(fetched);
  }
  assert.equal((await broker.stats("spread")).deferred, 0);
});
