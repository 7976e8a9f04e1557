// Fails in several ways. Prints the cause, a line break, the trace and a NUL for each.
import { randomInt, randomUUID } from "node:crypto";
import { readFileSync } from "node:fs";
import process from "node:process";
import { inspect } from "node:util";

async function save() {
  await null;
  const error = new Error(`connect ETIMEDOUT 10.0.${randomInt(255)}.7:5432`);
  throw Object.assign(error, { code: "ETIMEDOUT", port: 5432 });
}

function greet(order = {}) {
  return order.customer.name;
}

function ship(order = {}) {
  return order.address.street;
}

function parse() {
  return JSON.parse(`${" ".repeat(randomInt(99))}{"price": 12,50}`);
}

function template() {
  return readFileSync(`/no/such/${randomUUID()}.html`);
}

function each() {
  [randomUUID()].forEach((id) => {
    throw new RangeError(`Item ${id} is out of stock since ${new Date().toUTCString()}`);
  });
}

async function attempt(step) {
  await step();
}

const wrappers = [
  (error) => error.stack,
  (error) => inspect(error),
  (cause) => inspect(new Error(`Could not process order ${randomUUID()}`, { cause })),
  (cause) => inspect(new Error("Outer", { cause: new TypeError("Middle", { cause }) })),
  (error) => inspect(new AggregateError([error, new Error("Another")], "Some steps failed")),
];

for (const step of [save, greet, ship, parse, template, each]) {
  for (const wrap of [...wrappers, ...wrappers]) {
    await attempt(step).catch((error) => process.stdout.write(`${step.name}\n${wrap(error)}\0`));
  }
}
