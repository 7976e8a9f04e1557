import assert from "node:assert/strict";
import { test } from "node:test";

import { useBroker } from "./broker.js";
import { UNRENEWED, bodies, receive, receiveOne, send, untilPast } from "./helpers.js";

const SESSIONS = { RequiresSession: true };
const broker = useBroker({
  queues: {
    ordered: SESSIONS,
    held: SESSIONS,
    awaited: SESSIONS,
    empty: SESSIONS,
    stateful: SESSIONS,
    deferred: SESSIONS,
    renewed: { ...SESSIONS, LockDuration: "PT4S" },
    lapsing: { ...SESSIONS, LockDuration: "PT0.5S" },
  },
  topics: { events: { Subscriptions: { grouped: SESSIONS } } },
});

const inSession = (sessionId, ...texts) => texts.map((body) => ({ body, sessionId }));

test("a session brings only its own messages, in order, an abandoned one first", async () => {
  await send(broker.client, "ordered", [...inSession("b", "b1"), ...inSession("a", "a1", "a2")]);
  const receiver = await broker.client.acceptSession("ordered", "a", UNRENEWED);
  assert.ok(Math.abs(receiver.sessionLockedUntilUtc - Date.now() - 60_000) < 20_000);
  assert.deepEqual(bodies(await receiver.peekMessages(9)), ["a1", "a2"]);
  await receiver.abandonMessage(await receiveOne(receiver));
  assert.deepEqual(bodies(await receive(receiver, 2)), ["a1", "a2"]);
  assert.equal((await broker.client.acceptNextSession("ordered", UNRENEWED)).sessionId, "b");
});

test("a session has one holder, and closing frees it without counting a delivery", async () => {
  await send(broker.client, "held", inSession("s", "a"));
  const holder = await broker.client.acceptSession("held", "s", UNRENEWED);
  await receiveOne(holder);
  const other = broker.connect();
  await assert.rejects(other.acceptSession("held", "s"), { code: "SessionCannotBeLocked" });
  await holder.close();
  const message = await receiveOne(await other.acceptSession("held", "s", UNRENEWED));
  assert.equal(message.deliveryCount, 0);
});

test("the next session is awaited while the connection goes on working", async () => {
  const accepted = broker.client.acceptNextSession("awaited", UNRENEWED);
  await send(broker.client, "awaited", inSession("late", "a"));
  assert.equal((await accepted).sessionId, "late");
});

test("waiting for a session that never comes times out", async () => {
  const client = broker.connect({ retryOptions: { maxRetries: 0, timeoutInMs: 1500 } });
  await assert.rejects(client.acceptNextSession("empty"), (error) =>
    /ServiceTimeout|OperationTimeoutError/.test(`${error.code} ${error.name}`),
  );
});

test("a session's state outlives its holder, until it is cleared", async () => {
  const first = await broker.client.acceptSession("stateful", "s", UNRENEWED);
  assert.equal(await first.getSessionState(), null);
  await first.setSessionState({ step: 2 });
  await first.close();
  const second = await broker.client.acceptSession("stateful", "s", UNRENEWED);
  assert.deepEqual(await second.getSessionState(), { step: 2 });
  await second.setSessionState(null);
  assert.equal(await second.getSessionState(), null);
  const before = second.sessionLockedUntilUtc;
  await untilPast(new Date(before - 60_000));
  assert.ok((await second.renewSessionLock()) > before);
});

test("a message deferred in a session is reached by its holder", async () => {
  await send(broker.client, "deferred", inSession("s", "a"));
  const receiver = await broker.client.acceptSession("deferred", "s", UNRENEWED);
  const message = await receiveOne(receiver);
  await receiver.deferMessage(message);
  const [fetched] = await receiver.receiveDeferredMessages(message.sequenceNumber);
  await receiver.completeMessage(fetched);
  assert.deepEqual(await receiver.peekMessages(1), []);
});

test("a session's lock that runs out is reported, and counts as a delivery", async () => {
  await send(broker.client, "lapsing", inSession("s", "a"));
  const receiver = await broker.client.acceptSession("lapsing", "s", UNRENEWED);
  const error = await new Promise((resolve) => {
    const handlers = {
      processMessage: async () => {},
      processError: async (event) => resolve(event.error),
    };
    receiver.subscribe(handlers, { autoCompleteMessages: false });
  });
  assert.equal(error.code, "SessionLockLost");
  const next = await broker.client.acceptSession("lapsing", "s", UNRENEWED);
  assert.equal((await receiveOne(next)).deliveryCount, 1);
});

test("a subscription has sessions, and dead-letters a message that names none", async () => {
  await send(broker.client, "events", [...inSession("s", "grouped"), { body: "stray" }]);
  const receiver = await broker.client.acceptNextSession("events", "grouped", UNRENEWED);
  assert.equal((await receiveOne(receiver)).body, "grouped");
  const reader = broker.client.createReceiver("events", "grouped", { subQueueType: "deadLetter" });
  const [dead] = await reader.peekMessages(1);
  assert.equal(dead.deadLetterReason, "Session id is null.");
});

test("the SDK keeps a session locked past its first end", async () => {
  await send(broker.client, "renewed", inSession("s", "a"));
  const receiver = await broker.client.acceptSession("renewed", "s");
  const firstEnd = receiver.sessionLockedUntilUtc;
  const message = await receiveOne(receiver);
  await untilPast(firstEnd);
  await receiver.completeMessage(message);
  await receiver.close();
});
