// This SDK's sender for tests/sdk/test_failover.py.
import { existsSync, openSync, writeSync } from "node:fs";
import { ServiceBusClient } from "@azure/service-bus";

const retryOptions = { timeoutInMs: 2000, retryDelayInMs: 200, maxRetries: 20 };
const client = new ServiceBusClient(process.env.NIXIE_CONNECTION_STRING, { retryOptions });
const sender = client.createSender("q");
const sends = openSync(process.env.NIXIE_SENDS, "a");

for (let number = 0; existsSync(process.env.NIXIE_SENDS); number++) {
  const began = Date.now();
  await sender.sendMessages({ body: Buffer.from(`${number}`), messageId: `${number}` });
  writeSync(sends, `${began} ${Date.now()}\n`);
}
await client.close();
