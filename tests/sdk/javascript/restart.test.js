import assert from "node:assert/strict";
import { test } from "node:test";

import { useBroker } from "./broker.js";
import { DEAD_LETTERS, UNRENEWED, assertNothingComes, receiveOne, send, until } from "./helpers.js";

const broker = useBroker({ queues: { orders: {}, stream: {} } });

test("a message abandoned ten times is a dead letter, also after a crash", async () => {
  await send(broker.client, "orders", { body: "poison", messageId: "order-1" });
  const receiver = broker.client.createReceiver("orders", UNRENEWED);
  for (let earlier = 0; earlier < 10; earlier++) {
    const message = await receiveOne(receiver);
    assert.equal(message.deliveryCount, earlier);
    await receiver.abandonMessage(message);
  }
  await assertNothingComes(receiver);
  await broker.client.close();

  await broker.stop("SIGKILL");
  broker.shards = broker.shards === 3 ? 1 : 3;
  await broker.start();

  const stats = await broker.stats("orders");
  assert.equal(stats.active, 0);
  assert.deepEqual(stats.dead_letter_reasons, { MaxDeliveryCountExceeded: 1 });
  const dead = await receiveOne(broker.connect().createReceiver("orders", DEAD_LETTERS));
  assert.equal(dead.body, "poison");
  assert.equal(dead.messageId, "order-1");
  assert.equal(dead.deadLetterReason, "MaxDeliveryCountExceeded");
  assert.equal(
    dead.deadLetterErrorDescription,
    "Message could not be consumed after 10 delivery attempts.",
  );
});

for (const signal of ["SIGTERM", "SIGKILL"]) {
  test(`a sender and a processor carry on through a restart by ${signal}`, async () => {
    const client = broker.connect({ retryOptions: { maxRetries: 50, retryDelayInMs: 100 } });
    const seen = new Set();
    client.createReceiver("stream", UNRENEWED).subscribe({
      processMessage: async ({ body }) => void seen.add(body),
      processError: async () => {},
    });
    const sender = client.createSender("stream");
    await sender.sendMessages({ body: `before ${signal}` });
    await until(() => seen.has(`before ${signal}`));

    await broker.stop(signal);
    await broker.start();
    await sender.sendMessages({ body: `after ${signal}` });
    await until(() => seen.has(`after ${signal}`));
    await client.close();
  });
}
