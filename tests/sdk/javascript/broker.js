// Runs the real program for the tests of one file. $NIXIE_BIN names it, and $NIXIE_TEST_IO and
// $NIXIE_TEST_SHARDS choose its event loop and its number of shards.
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { after, before } from "node:test";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";

import { ServiceBusClient } from "@azure/service-bus";

const program =
  process.env.NIXIE_BIN ?? fileURLToPath(new URL("../../../build/nixie", import.meta.url));

class Broker {
  shards = Number(process.env.NIXIE_TEST_SHARDS ?? 2);
  port = 0;
  #process;
  #clients = [];

  constructor(config) {
    this.folder = mkdtempSync(join(tmpdir(), "nixie-javascript-"));
    this.data = join(this.folder, "data");
    writeFileSync(join(this.folder, "config.json"), JSON.stringify(config));
  }

  // A second start takes the port of the first, so that clients can come back.
  async start() {
    const options = {
      data: this.data,
      config: join(this.folder, "config.json"),
      listen: `127.0.0.1:${this.port}`,
      shards: this.shards,
      io: process.env.NIXIE_TEST_IO ?? "auto",
    };
    const flags = Object.entries(options).flatMap(([name, value]) => [`--${name}`, `${value}`]);
    this.#process = spawn(program, ["serve", ...flags]);
    this.log = "";
    this.#process.stderr.on("data", (text) => (this.log += text));
    this.exited = once(this.#process, "close");
    for await (const line of createInterface(this.#process.stdout)) {
      const found = /^Connection string: (Endpoint=sb:\/\/[^:]+:(\d+).*)$/.exec(line);
      if (found) {
        this.connectionString = found[1];
        this.port = Number(found[2]);
        this.#process.stdout.resume();
        return;
      }
    }
    await this.exited;
    throw new Error(`The broker did not start: ${this.log}`);
  }

  async stop(signal = "SIGTERM") {
    this.#process.kill(signal);
    const [code, cause] = await this.exited;
    if (code !== 0 && !(signal === "SIGKILL" && cause === signal)) {
      throw new Error(`The broker ended with ${code ?? cause}: ${this.log}`);
    }
  }

  // It does not retry unless asked, so that a test sees the broker's first answer.
  connect(options = {}, connectionString = this.connectionString) {
    const client = new ServiceBusClient(connectionString, {
      retryOptions: { maxRetries: 0, timeoutInMs: 20_000 },
      ...options,
    });
    this.#clients.push(client);
    return client;
  }

  async run(...words) {
    const env = { ...process.env, NIXIE_CONNECTION_STRING: this.connectionString };
    return (await promisify(execFile)(program, words, { env })).stdout;
  }

  async stats(entity) {
    return JSON.parse(await this.run("stats", entity, "--json"))[0];
  }

  async destroy() {
    try {
      await Promise.allSettled(this.#clients.map((client) => client.close()));
      await this.stop();
    } finally {
      rmSync(this.folder, { recursive: true, force: true });
    }
  }
}

const named = (entities) =>
  Object.entries(entities).map(([Name, { Subscriptions, Rules, ...Properties }]) => ({
    Name,
    Properties,
    Rules,
    Subscriptions: Subscriptions && named(Subscriptions),
  }));

// Takes each entity's settings by its name. The broker has a `client` once the tests begin.
export function useBroker({ queues = {}, topics = {} }) {
  const broker = new Broker({ Queues: named(queues), Topics: named(topics) });
  before(async () => {
    await broker.start();
    broker.client = broker.connect();
  });
  after(() => broker.destroy());
  return broker;
}
