import assert from "node:assert/strict";
import { createHmac, randomBytes } from "node:crypto";
import { test } from "node:test";

import Long from "long";

import { useBroker } from "./broker.js";
import { bodies, receiveOne, send } from "./helpers.js";

const broker = useBroker({
  queues: {
    plain: {},
    other: {},
    small: { MaxSizeInMegabytes: 1 },
    disabled: { Status: "Disabled" },
    sessions: { RequiresSession: true },
  },
  topics: { topic: { Subscriptions: { s: {} } } },
});

const peek = (queue) => broker.client.createReceiver(queue).peekMessages(9);

// With a ready-made token the SDK also skips SASL.
function clientWithToken(entity, lifeSeconds) {
  const [, name, key] = /KeyName=([^;]+);SharedAccessKey=([^;]+)/.exec(broker.connectionString);
  const resource = encodeURIComponent(`sb://localhost/${entity}`);
  const expiry = Math.floor(Date.now() / 1000) + lifeSeconds;
  const signature = createHmac("sha256", key).update(`${resource}\n${expiry}`).digest("base64");
  const token = `sr=${resource}&sig=${encodeURIComponent(signature)}&se=${expiry}&skn=${name}`;
  return broker.connect(
    {},
    `Endpoint=sb://127.0.0.1:${broker.port};SharedAccessSignature=SharedAccessSignature ${token};` +
      "UseDevelopmentEmulator=true",
  );
}

test("a wrong key is unauthorized", async () => {
  const wrong = broker.connectionString.replace("SharedAccessKey=", "SharedAccessKey=x");
  await assert.rejects(send(broker.connect({}, wrong), "plain", { body: 1 }), {
    code: "UnauthorizedAccess",
  });
});

test("a token opens only its own entity, and only until it expires", async () => {
  const client = clientWithToken("other", 600);
  await send(client, "other", { body: 1 });
  const refusal = { code: "UnauthorizedAccess" };
  await assert.rejects(send(client, "plain", { body: 1 }), refusal);
  await assert.rejects(send(clientWithToken("other", -1), "other", { body: 1 }), refusal);
});

test("a missing entity is not found, by each kind of link", async () => {
  const refusal = { code: "MessagingEntityNotFound" };
  await assert.rejects(send(broker.client, "missing", { body: 1 }), refusal);
  await assert.rejects(receiveOne(broker.client.createReceiver("missing")), refusal);
  await assert.rejects(receiveOne(broker.client.createReceiver("topic", "missing")), refusal);
  await assert.rejects(broker.client.acceptNextSession("missing"), refusal);
  await assert.rejects(peek("missing"), refusal);
});

test("an oversized message is refused, and its sender goes on", async () => {
  const sender = broker.client.createSender("plain");
  const message = { body: randomBytes((1 << 20) + 1) };
  await assert.rejects(sender.sendMessages(message), { code: "MessageSizeExceeded" });
  await assert.rejects(sender.scheduleMessages(message, new Date()), {
    code: "MessageSizeExceeded",
  });
  await sender.sendMessages({ body: "fits" });
  assert.deepEqual(bodies(await peek("plain")), ["fits"]);
});

test("a full queue refuses sends until there is room", async () => {
  const message = { body: randomBytes(600_000) };
  await send(broker.client, "small", message);
  await assert.rejects(send(broker.client, "small", message), { code: "QuotaExceeded" });
  await receiveOne(broker.client.createReceiver("small", { receiveMode: "receiveAndDelete" }));
  await send(broker.client, "small", message);
});

test("a disabled queue says so", async () => {
  const refusal = { code: "MessagingEntityDisabled" };
  await assert.rejects(send(broker.client, "disabled", { body: 1 }), refusal);
  await assert.rejects(receiveOne(broker.client.createReceiver("disabled")), refusal);
});

test("the wrong kind of link is refused for good", async () => {
  const refusal = { retryable: false, message: /InvalidOperationError/ };
  await assert.rejects(receiveOne(broker.client.createReceiver("sessions")), refusal);
  await assert.rejects(receiveOne(broker.client.createReceiver("topic")), refusal);
  await assert.rejects(broker.client.acceptNextSession("plain"), refusal);
  await assert.rejects(send(broker.client, "topic/Subscriptions/s", { body: 1 }), refusal);
  await assert.rejects(send(broker.client, "plain/$DeadLetterQueue", { body: 1 }), refusal);
});

test("a batch with one message that names no session is refused whole", async () => {
  const batch = [{ body: 1, sessionId: "s" }, { body: 2 }];
  await assert.rejects(send(broker.client, "sessions", batch), { message: /session/i });
  assert.equal((await broker.stats("sessions")).active, 0);
});

test("values out of range are refused, and named", async () => {
  const sender = broker.client.createSender("sessions");
  const longId = { bodyType: "value", body: 1, properties: { groupId: "s".repeat(129) } };
  await assert.rejects(sender.sendMessages(longId), { message: /ArgumentOutOfRange.*128/ });
  await assert.rejects(
    sender.scheduleMessages({ body: 1, sessionId: "s" }, new Date(Date.UTC(10_001, 0))),
    { message: /ArgumentOutOfRange.*9999/ },
  );
});

test("an unknown sequence number is not found", async () => {
  const receiver = broker.client.createReceiver("plain");
  await assert.rejects(receiver.receiveDeferredMessages(Long.fromNumber(999)), {
    code: "MessageNotFound",
  });
});
