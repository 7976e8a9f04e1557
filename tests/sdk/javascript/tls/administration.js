import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { after, test } from "node:test";

import { ServiceBusAdministrationClient, ServiceBusClient } from "@azure/service-bus";

import { UNRENEWED, bodies, firstError, letters, receiveOne, send, until } from "../helpers.js";

const connectionString = process.env.NIXIE_CONNECTION_STRING;
const NO_RETRIES = { retryOptions: { maxRetries: 0 } };
const admin = new ServiceBusAdministrationClient(connectionString, NO_RETRIES);
const client = new ServiceBusClient(connectionString, NO_RETRIES);
after(() => client.close());

async function namesOf(items) {
  const names = [];
  for await (const item of items) {
    names.push(item.name ?? item.subscriptionName);
  }
  return names;
}

// A processor's link is known to be open once it has taken a message.
async function startProcessor(processorClient, queue) {
  const failure = firstError(processorClient.createReceiver(queue, UNRENEWED));
  await send(client, queue, { body: "first" });
  await until(async () => (await admin.getQueueRuntimeProperties(queue)).totalMessageCount === 0);
  return { failure };
}

test("a queue is created, read, updated, counted and deleted", async () => {
  const created = await admin.createQueue("jobs", { lockDuration: "PT45S", maxDeliveryCount: 4 });
  assert.equal(created.lockDuration, "PT45S");
  await assert.rejects(admin.createQueue("jobs"), { code: "MessageEntityAlreadyExistsError" });
  await admin.updateQueue({ ...created, maxDeliveryCount: 7 });
  assert.equal((await admin.getQueue("jobs")).maxDeliveryCount, 7);

  await send(client, "jobs", letters("a", "b", "c"));
  const receiver = client.createReceiver("jobs", UNRENEWED);
  await receiver.deadLetterMessage(await receiveOne(receiver));
  await receiver.close();
  const counts = await admin.getQueueRuntimeProperties("jobs");
  assert.deepEqual([counts.activeMessageCount, counts.deadLetterMessageCount], [2, 1]);

  await admin.deleteQueue("jobs");
  assert.equal(await admin.queueExists("jobs"), false);
  await assert.rejects(admin.getQueue("jobs"), { code: "MessageEntityNotFoundError" });
});

test("queues are listed page by page", async () => {
  await Promise.all(["page-1", "page-2", "page-3"].map((name) => admin.createQueue(name)));
  const paged = [];
  for await (const page of admin.listQueues().byPage({ maxPageSize: 2 })) {
    assert.ok(page.length <= 2);
    paged.push(...page.map((queue) => queue.name));
  }
  assert.deepEqual(paged, await namesOf(admin.listQueues()));
  assert.equal(paged.filter((name) => name.startsWith("page-")).length, 3);
  assert.equal(typeof (await admin.getNamespaceProperties()).name, "string");
});

test("a topic's subscriptions and rules are managed, and route", async () => {
  await admin.createTopic("news");
  const filter = { sqlExpression: "rank > @least", sqlParameters: { "@least": 3 } };
  await admin.createSubscription("news", "top", { defaultRuleOptions: { name: "high", filter } });
  await admin.createRule("news", "top", "flash", { subject: "flash" });
  assert.deepEqual(await namesOf(admin.listSubscriptions("news")), ["top"]);
  assert.deepEqual(await namesOf(admin.listRules("news", "top")), ["flash", "high"]);
  assert.deepEqual((await admin.getRule("news", "top", "high")).filter, filter);

  await send(client, "news", [
    { body: "low", applicationProperties: { rank: 1 } },
    { body: "high", applicationProperties: { rank: 5 } },
    { body: "flash", subject: "flash" },
  ]);
  const kept = await client.createReceiver("news", "top").peekMessages(9);
  assert.deepEqual(bodies(kept), ["high", "flash"]);
  assert.equal((await admin.getSubscriptionRuntimeProperties("news", "top")).activeMessageCount, 2);
  assert.equal((await admin.getTopicRuntimeProperties("news")).subscriptionCount, 1);
});

test("deleting a queue ends its links, and a new one of that name starts empty", async () => {
  await admin.createQueue("brief");
  const { failure } = await startProcessor(client, "brief");
  await client.createSender("brief").scheduleMessages({ body: "old" }, new Date(Date.now() + 1e7));
  await admin.deleteQueue("brief");
  assert.equal((await failure).code, "MessagingEntityNotFound");
  await admin.createQueue("brief");
  assert.deepEqual(await client.createReceiver("brief").peekMessages(1), []);
});

test("a queue's own key has only its rights, and changing it ends its links", async (context) => {
  const newKey = () => randomBytes(32).toString("base64");
  const rule = {
    claimType: "SharedAccessKey",
    keyName: "reader",
    accessRights: ["Listen"],
    primaryKey: newKey(),
    secondaryKey: newKey(),
  };
  const queue = await admin.createQueue("guarded", { authorizationRules: [rule] });
  const endpoint = connectionString.split(";")[0];
  const reader = new ServiceBusClient(
    `${endpoint};SharedAccessKeyName=reader;SharedAccessKey=${rule.secondaryKey}`,
    NO_RETRIES,
  );
  context.after(() => reader.close());
  const refusal = { code: "UnauthorizedAccess" };
  await assert.rejects(send(reader, "guarded", { body: 1 }), refusal);
  await assert.rejects(reader.createReceiver("secure").peekMessages(1), refusal);

  const { failure } = await startProcessor(reader, "guarded");
  await admin.updateQueue({ ...queue, authorizationRules: [{ ...rule, secondaryKey: newKey() }] });
  assert.equal((await failure).code, "UnauthorizedAccess");
});
