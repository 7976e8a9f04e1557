import assert from "node:assert/strict";
import { test } from "node:test";

import { useBroker } from "./broker.js";
import { DEAD_LETTERS, UNRENEWED, bodies, letters, receive, receiveOne, send } from "./helpers.js";

const sql = (SqlExpression) => ({
  Rules: [{ Name: "only", Properties: { FilterType: "Sql", SqlFilter: { SqlExpression } } }],
});

const broker = useBroker({
  queues: {
    front: { ForwardTo: "back" },
    back: {},
    closed: { Status: "SendDisabled" },
    stuck: { ForwardTo: "closed" },
    audited: { ForwardDeadLetteredMessagesTo: "audit" },
    audit: {},
  },
  topics: {
    orders: { Subscriptions: { all: {}, large: sql("total > 100") } },
    managed: { Subscriptions: { s: {} } },
    failing: {
      Subscriptions: {
        s: { ...sql("1 / divisor = 1"), DeadLetteringOnFilterEvaluationExceptions: true },
      },
    },
  },
});

const peek = (...path) => broker.client.createReceiver(...path).peekMessages(99);

test("a topic gives each subscription what its rules match, to settle by itself", async () => {
  await send(broker.client, "orders", [
    { body: "small", applicationProperties: { total: 5 } },
    { body: "large", applicationProperties: { total: 500 } },
  ]);
  const receiver = broker.client.createReceiver("orders", "large", UNRENEWED);
  await receiver.deadLetterMessage(await receiveOne(receiver));
  assert.deepEqual(bodies(await peek("orders", "all")), ["small", "large"]);
  assert.deepEqual(await peek("orders", "large"), []);
  assert.deepEqual(bodies(await peek("orders", "large", DEAD_LETTERS)), ["large"]);
});

test("the rule manager adds, lists and removes each kind of rule", async () => {
  const manager = broker.client.createRuleManager("managed", "s");
  const list = async () => {
    const rules = {};
    for await (const { name, ...rule } of manager.listRules()) {
      rules[name] = rule;
    }
    return rules;
  };
  assert.equal((await list()).$Default.filter.sqlExpression, "1=1");
  await manager.deleteRule("$Default");

  const action = { sqlExpression: "SET tagged = 'yes'" };
  await manager.createRule("red", { sqlExpression: "colour = 'red'" }, action);
  await manager.createRule("eu", { subject: "sale", applicationProperties: { region: "eu" } });
  await manager.createRule("never", { sqlExpression: "1=0" });
  const rules = await list();
  assert.deepEqual(Object.keys(rules), ["eu", "never", "red"]);
  assert.equal(rules.red.filter.sqlExpression, "colour = 'red'");
  assert.equal(rules.red.action.sqlExpression, action.sqlExpression);
  assert.equal(rules.eu.filter.subject, "sale");
  assert.deepEqual(rules.eu.filter.applicationProperties, { region: "eu" });
  assert.equal(rules.never.filter.sqlExpression, "1=0");

  await send(broker.client, "managed", [
    { body: "red", applicationProperties: { colour: "red" } },
    { body: "eu", subject: "sale", applicationProperties: { region: "eu" } },
    { body: "us", subject: "sale", applicationProperties: { region: "us" } },
  ]);
  const kept = await peek("managed", "s");
  assert.deepEqual(bodies(kept), ["red", "eu"]);
  assert.equal(kept[0].applicationProperties.tagged, "yes");

  await assert.rejects(manager.createRule("red", { sqlExpression: "a = 1" }), {
    code: "MessagingEntityAlreadyExists",
  });
  await assert.rejects(manager.createRule("bad", { sqlExpression: "a = = 1" }), {
    message: /line=1, column=4/,
  });
  await assert.rejects(manager.deleteRule("bad"), { code: "MessagingEntityNotFound" });
});

test("a rule that fails on a message dead-letters it", async () => {
  await send(broker.client, "failing", { body: "a", applicationProperties: { divisor: 0 } });
  const [dead] = await peek("failing", "s", DEAD_LETTERS);
  assert.equal(dead.deadLetterReason, "FilterException");
});

test("a queue forwards in order, and cannot be received from", async () => {
  await send(broker.client, "front", letters("a", "b", "c"));
  const messages = await receive(broker.client.createReceiver("back", UNRENEWED), 3);
  assert.deepEqual(bodies(messages), ["a", "b", "c"]);
  await assert.rejects(receiveOne(broker.client.createReceiver("front")), { message: /forward/i });
});

test("a message that cannot be forwarded is in the transfer dead-letter queue", async () => {
  await send(broker.client, "stuck", { body: "a" });
  const options = { ...UNRENEWED, subQueueType: "transferDeadLetter" };
  const reader = broker.client.createReceiver("stuck", options);
  const dead = await receiveOne(reader);
  assert.equal(dead.deadLetterReason, "TransferDestinationDisabled");
  await reader.completeMessage(dead);
});

test("a forwarded dead letter names its reason and its source", async () => {
  await send(broker.client, "audited", { body: "a" });
  const receiver = broker.client.createReceiver("audited", UNRENEWED);
  await receiver.deadLetterMessage(await receiveOne(receiver), {
    deadLetterReason: "Bad",
    deadLetterErrorDescription: "Very.",
  });
  const message = await receiveOne(broker.client.createReceiver("audit", UNRENEWED));
  assert.equal(message.deadLetterReason, "Bad");
  assert.equal(message.deadLetterSource, "audited");
});
