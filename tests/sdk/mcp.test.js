// Both generations of the official MCP client, through the gateway to the official server.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";

import * as v2 from "@modelcontextprotocol/client";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import { McpError } from "@modelcontextprotocol/sdk/types.js";

const cases = JSON.parse(readFileSync(new URL("cases.json", import.meta.url), "utf8"));

const sdks = {
  "SDK 1": {
    Client,
    Transport: StreamableHTTPClientTransport,
    TypedError: McpError,
    hang: (client, options) => client.callTool({ name: "hang" }, undefined, options),
  },
  "SDK 2": {
    Client: v2.Client,
    Transport: v2.StreamableHTTPClientTransport,
    TypedError: v2.ProtocolError,
    hang: (client, options) => client.callTool({ name: "hang" }, options),
  },
};

const relay = (action) => fetch(`${process.env.UPSTREAM_URL}/relay/${action}`);

async function add(client) {
  const result = await client.callTool({ name: "add", arguments: { a: 2, b: 3 } });
  return result.structuredContent.result;
}

for (const [name, { Client, Transport, TypedError, hang }] of Object.entries(sdks)) {
  const connect = async (t) => {
    await relay("up");
    const client = new Client({ name: "test", version: "1" });
    t.after(() => client.close());
    await client.connect(new Transport(new URL(`${process.env.GATEWAY_URL}/mcp`)));
    assert.equal(await add(client), 5);
    return client;
  };
  const fault = (message, kind) => (error) => {
    assert.ok(error instanceof TypedError, `not a typed error: ${error}`);
    assert.ok(error.message.endsWith(message), error.message);
    assert.deepEqual([error.code, error.data], [-32603, { kind, status: 502 }]);
    return true;
  };

  test(`${name}: an outage is a typed error, and the connection outlives it`, async (t) => {
    const client = await connect(t);
    await relay("down");
    await assert.rejects(add(client), fault("upstream connection refused", "connection_refused"));
    await relay("up");
    assert.equal(await add(client), 5);
  });

  test(`${name}: a stream that drops after an event id is resumed`, async (t) => {
    const client = new Client({ name: "test", version: "1" });
    t.after(() => client.close());
    await client.connect(new Transport(new URL(`${process.env.GATEWAY_URL}/resumable`)));
    assert.equal((await client.listTools()).tools[0].name, "resumed");
  });

  for (const [cut, expected] of Object.entries(cases.mcp)) {
    test(`${name}, ${cut}: a cut stream is a typed error, and the connection outlives it`, async (t) => {
      const client = await connect(t);
      await assert.rejects(hang(client, { onprogress: () => relay(cut) }), fault(...expected));
      assert.equal(await add(client), 5);
    });
  }
}
