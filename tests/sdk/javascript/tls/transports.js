import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { test } from "node:test";

import { ServiceBusClient } from "@azure/service-bus";
import WebSocket from "ws";

import { DEAD_LETTERS, UNRENEWED, receiveOne, send } from "../helpers.js";

for (const [transport, queue, options] of [
  ["TLS", "secure", {}],
  ["WebSockets", "tunnelled", { webSocketOptions: { webSocket: WebSocket } }],
]) {
  test(`a large message is dead-lettered and read back over ${transport}`, async (context) => {
    const client = new ServiceBusClient(process.env.NIXIE_CONNECTION_STRING, {
      ...options,
      retryOptions: { maxRetries: 0 },
    });
    context.after(() => client.close());
    const body = randomBytes(900_000);
    await send(client, queue, { body });
    const receiver = client.createReceiver(queue, UNRENEWED);
    await receiver.deadLetterMessage(await receiveOne(receiver));
    const dead = await receiveOne(client.createReceiver(queue, DEAD_LETTERS));
    assert.ok(body.equals(dead.body));
  });
}
