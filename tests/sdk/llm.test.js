// The SDKs of OpenAI, Anthropic, Gemini and Ollama, through the gateway.

import assert from "node:assert/strict";
import { test } from "node:test";

import Anthropic from "@anthropic-ai/sdk";
import { ApiError, GoogleGenAI } from "@google/genai";
import { Ollama } from "ollama";
import OpenAI from "openai";

const cases = await (await fetch(`${process.env.UPSTREAM_URL}/cases`)).json();
const messages = [{ role: "user", content: "Hi" }];

function stainless(Sdk, resource, body) {
  const call = (baseURL, model, { stream = true, helper = false } = {}) => {
    const api = resource(new Sdk({ baseURL, apiKey: "unused", maxRetries: 0 }));
    return helper ? api.stream({ model, ...body }) : api.create({ model, stream, ...body });
  };
  return { Sdk, TypedError: Sdk.APIError, call };
}

// `text` reads an event as an application does, and so fails on one that is not of its API.
const apis = {
  chat: {
    ...stainless(OpenAI, (client) => client.chat.completions, { messages }),
    text: (event) => event.choices[0].delta.content,
  },
  responses: {
    ...stainless(OpenAI, (client) => client.responses, { input: "Hi" }),
    text: (event) => event.delta,
  },
  messages: {
    ...stainless(Anthropic, (client) => client.messages, { messages, max_tokens: 16 }),
    text: (event) => event.delta?.text,
  },
  gemini: {
    TypedError: ApiError,
    call: (baseUrl, model) => {
      const client = new GoogleGenAI({ apiKey: "unused", httpOptions: { baseUrl } });
      return client.models.generateContentStream({ model, contents: "Hi" });
    },
    text: (event) => event.candidates?.[0].content.parts[0].text,
  },
  ollama: {
    TypedError: Error,
    call: (host, model) => new Ollama({ host }).chat({ model, messages, stream: true }),
    text: (event) => event.message.content,
  },
};

const at = (route) => `${process.env.GATEWAY_URL}/${route}`;

// The texts that the SDK yields, and how it says that the stream has failed.
async function read({ api, model, route }) {
  const texts = [];
  try {
    for await (const event of await apis[api].call(at(route), model)) {
      if (event.type === "response.failed") return { texts, failed: event.response.error };
      const text = apis[api].text(event);
      if (text) texts.push(text);
    }
  } catch (error) {
    return { texts, error };
  }
  return { texts };
}

async function check(expected) {
  const { texts, error, failed } = await read(expected);
  if (expected.message === null) {
    assert.ifError(error ?? failed);
  } else {
    assert.ok(failed || error instanceof apis[expected.api].TypedError, `not typed: ${error}`);
    assert.ok((failed ?? error).message.includes(expected.message), (failed ?? error).message);
  }
  if (expected.status) assert.equal(error.status ?? error.status_code, expected.status);
  assert.deepEqual(texts, expected.texts);
}

for (const api of Object.keys(apis)) {
  const queue = cases.filter((expected) => expected.api === api);
  test(`${api}, ${queue.length} cases: every text arrives, and then the cause of any failure`, async () => {
    assert.ok(queue.length > 0);
    const wrong = [];
    const work = async () => {
      for (let next; (next = queue.pop()); ) {
        await check(next).catch((error) => wrong.push(`${next.model}: ${error.message}`));
      }
    };
    await Promise.all(Array.from({ length: 32 }, work));
    assert.deepEqual(wrong, []);
  });
}

for (const name of ["chat", "responses", "messages"]) {
  const { Sdk, call } = apis[name];
  const assertCause = (error, message) => {
    assert.ok(error instanceof Sdk.APIError, `not an APIError: ${error}`);
    assert.equal((Sdk === Anthropic ? error.error.error : error.error).message, message);
    assert.ok(error.message.includes(message), error.message);
  };

  test(`${name}: the stream helper raises the cause too`, async () => {
    const stream = call(at(name), `${name}.cut.end`, { helper: true });
    const error = await stream.done().catch((error) => error);
    assertCause(error, "upstream stream ended before it finished");
  });

  for (const stream of [false, true]) {
    test(`${name}, stream ${stream}: a 429 is the rate-limit error with the upstream's words`, async () => {
      const error = await call(at(name), `${name}.rate-limit`, { stream }).catch((error) => error);
      assertCause(error, "Rate limit reached for this key.");
      assert.ok(error instanceof Sdk.RateLimitError);
      if (Sdk === Anthropic) assert.equal(error.type, "rate_limit_error");
      else assert.equal(error.code, "rate_limit_exceeded");
      assert.equal(error.requestID, "req_1");
      assert.equal(error.headers.get("retry-after"), "7");
    });
  }
}

for (const dialect of ["responses-flat", "responses-failed"]) {
  test(`${dialect}: at minimal detail, ours replaces the upstream's failure`, async () => {
    const model = `responses.${dialect}.nothing.end`;
    const { error } = await read({ api: "responses", model, route: "responses-minimal" });
    assert.ok(error instanceof OpenAI.APIError);
    assert.equal(error.message, "Service Unavailable");
  });
}
