// The openai and anthropic SDKs, through the gateway.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";

import Anthropic from "@anthropic-ai/sdk";
import OpenAI from "openai";

const cases = JSON.parse(readFileSync(new URL("cases.json", import.meta.url), "utf8"));
const messages = [{ role: "user", content: "Hi" }];

const apis = {
  chat: {
    Sdk: OpenAI,
    resource: (client) => client.chat.completions,
    body: { messages },
    text: (event) => event.choices[0].delta.content,
    events: { opening: 4, all: 5 },
  },
  responses: {
    Sdk: OpenAI,
    resource: (client) => client.responses,
    body: { input: "Hi" },
    text: (event) => event.delta,
    events: { opening: 6, all: 7 },
  },
  messages: {
    Sdk: Anthropic,
    resource: (client) => client.messages,
    body: { messages, max_tokens: 16 },
    text: (event) => event.delta?.text,
    events: { opening: 5, all: 8 },
  },
};

function call(name, model, { route, stream = true, helper = false } = {}) {
  const { Sdk, resource, body } = apis[name];
  route ??= model.startsWith("stall") ? `${name}-idle` : name;
  const baseURL = `${process.env.GATEWAY_URL}/${route}`;
  const api = resource(new Sdk({ baseURL, apiKey: "unused", maxRetries: 0 }));
  return helper ? api.stream({ model, ...body }) : api.create({ model, stream, ...body });
}

async function read(pending) {
  const [stream, events] = [await pending, []];
  try {
    for await (const event of stream) events.push(event);
  } catch (error) {
    return { events, error };
  }
  return { events };
}

for (const [name, { Sdk, text, events: count }] of Object.entries(apis)) {
  const inner = (error) => (Sdk === Anthropic ? error.error.error : error.error);
  const assertCause = (error, message) => {
    assert.ok(error instanceof Sdk.APIError, `not an APIError: ${error}`);
    assert.equal(inner(error).message, message);
    assert.ok(error.message.includes(message), error.message);
  };

  for (const scenario of cases.whole) {
    test(`${name}, ${scenario}: a stream that reached its terminal event raises nothing`, async () => {
      const { events, error } = await read(call(name, scenario));
      assert.ifError(error);
      assert.deepEqual(events.map(text).filter(Boolean), cases.texts);
      assert.equal(events.length, count.all);
    });
  }

  for (const [scenario, message] of Object.entries(cases.broken)) {
    test(`${name}, ${scenario}: the cause is raised after every complete event`, async () => {
      const { events, error } = await read(call(name, scenario));
      assert.deepEqual(events.map(text).filter(Boolean), cases.texts);
      assert.equal(events.length, count.opening);
      assertCause(error, message);
    });
  }

  test(`${name}: the stream helper raises the cause too`, async () => {
    const stream = call(name, "early-end", { helper: true });
    assertCause(await stream.done().catch((error) => error), cases.broken["early-end"]);
  });

  for (const stream of [false, true]) {
    test(`${name}, stream ${stream}: a 429 is the rate-limit error with the upstream's words`, async () => {
      const error = await call(name, "rate-limit", { stream }).catch((error) => error);
      assertCause(error, "Rate limit reached for this key.");
      assert.ok(error instanceof Sdk.RateLimitError);
      if (Sdk === Anthropic) assert.equal(error.type, "rate_limit_error");
      else assert.equal(error.code, "rate_limit_exceeded");
      assert.equal(error.requestID, "req_1");
      assert.equal(error.headers.get("retry-after"), "7");
    });
  }
}

for (const [scenario, type] of [
  ["flat-error", "error"],
  ["failed", "response.failed"],
]) {
  test(`responses, ${scenario}: the SDK yields a forwarded failure and does not raise`, async () => {
    const { events, error } = await read(call("responses", scenario));
    assert.ifError(error);
    const last = events.pop();
    assert.equal(events.length, apis.responses.events.opening);
    assert.equal(last.type, type);
    assert.equal((last.response?.error ?? last).message, cases.broken["own-error"]);
  });

  test(`responses, ${scenario}: the failure is raised where ours replaces it`, async () => {
    const { events, error } = await read(call("responses", scenario, { route: "responses-minimal" }));
    assert.equal(events.length, apis.responses.events.opening);
    assert.ok(error instanceof OpenAI.APIError);
    assert.equal(error.message, "Internal Server Error");
  });
}
