// Node reads NODE_EXTRA_CA_CERTS only as it starts, and the broker makes its authority as it
// starts, so what needs TLS runs in a second process.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { test } from "node:test";
import { fileURLToPath } from "node:url";

import { useBroker } from "./broker.js";

const broker = useBroker({ queues: { secure: {}, tunnelled: {} } });

for (const name of ["transports", "administration"]) {
  test(`over TLS: ${name}`, async () => {
    const env = {
      NODE_EXTRA_CA_CERTS: join(broker.data, "tls", "ca.pem"),
      NIXIE_CONNECTION_STRING: broker.connectionString
        .replace("127.0.0.1", "localhost")
        .replace(";UseDevelopmentEmulator=true", ""),
    };
    const file = fileURLToPath(new URL(`tls/${name}.js`, import.meta.url));
    const child = spawn(process.execPath, ["--test-reporter=spec", file], {
      env,
      stdio: ["ignore", "pipe", "inherit"],
    });
    const [report, [code]] = await Promise.all([text(child.stdout), once(child, "close")]);
    assert.equal(code, 0, report);
    assert.match(report, /pass [1-9]/);
  });
}
