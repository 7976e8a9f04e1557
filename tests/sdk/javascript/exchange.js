// This SDK's part in the exchange of messages that tests/sdk/test_conformance.py runs.
import assert from "node:assert/strict";
import { ServiceBusAdministrationClient, ServiceBusClient } from "@azure/service-bus";

const content = {
  body: Buffer.from([0, 1, 254, 255]),
  subject: "sujet é",
  timeToLive: 3600 * 1000,
};
const properties = { text: "é", count: 7, ratio: 0.5, flag: true, moment: new Date(1700000000123) };
const client = new ServiceBusClient(process.env.NIXIE_CONNECTION_STRING);

if (process.argv[2] === "Send") {
  const message = { ...content, messageId: "javascript", applicationProperties: properties };
  await client.createSender("exchange").sendMessages(message);
} else if (process.argv[2] === "Rules") {
  const admin = new ServiceBusAdministrationClient(process.env.NIXIE_CONNECTION_STRING);
  const { filter } = await admin.getRule("rules", "s", "values");
  assert.equal(filter.applicationProperties.zoneless.toISOString(), "2030-01-02T03:04:05.000Z");
  assert.equal(filter.applicationProperties.large, 2 ** 53);
  for (const name of ["always", "values"]) {
    await admin.updateRule("rules", "s", await admin.getRule("rules", "s", name));
  }
} else {
  const messages = await client.createReceiver("exchange", "javascript").receiveMessages(4);
  const senders = messages.map((message) => message.messageId).sort();
  assert.deepEqual(senders, ["go", "java", "javascript", "python"]);
  for (const { body, subject, timeToLive, applicationProperties } of messages) {
    assert.deepEqual({ body, subject, timeToLive }, content);
    // This SDK gives a timestamp back as a number.
    assert.deepEqual(applicationProperties, { ...properties, moment: properties.moment.getTime() });
  }
}
await client.close();
