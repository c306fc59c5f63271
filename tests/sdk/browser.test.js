// Headless Chromium against the gateway and the `cors` example.

import assert from "node:assert/strict";
import { after, before, test } from "node:test";

import { chromium } from "playwright-core";

const { CHROMIUM, CORS_URL, GATEWAY_URL, SCREENSHOT, UPSTREAM_URL } = process.env;

let browser;
before(async () => {
  browser = await chromium.launch({
    executablePath: CHROMIUM,
    args: [
      "--disable-gpu",
      "--disable-quic",
      "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
      "--no-proxy-server",
    ],
  });
});
after(() => browser?.close());

async function open(t, url, options) {
  const page = await browser.newPage(options);
  t.after(() => page.close());
  await page.addInitScript(() => {
    window.violations = [];
    addEventListener("securitypolicyviolation", (event) => {
      window.violations.push(event.violatedDirective);
    });
  });
  return { page, response: await page.goto(url, { timeout: 60_000 }) };
}

const row = (page, label) => page.locator(`dt:text-is("${label}") + dd`).textContent();

// Without the policy, only the escaping stands between the markup and the page.
for (const bypassCSP of [false, true]) {
  test(`markup is shown as text, ${bypassCSP ? "without" : "with"} the policy`, async (t) => {
    const url = new URL(`${GATEWAY_URL}/web/markup/<script>window.ran=1</script>'&lt;b&gt;`);
    const { page, response } = await open(t, url.href, { bypassCSP });
    assert.equal(response.status(), 400);
    assert.equal(await page.title(), "400 Bad Request");
    assert.equal(
      await page.locator("p").textContent(),
      `<script>window.ran = 1</script><img src=x onerror="window.ran = 1"> &amp; <b>bold</b>`,
    );
    assert.equal(await row(page, "Path"), url.pathname);
    assert.equal(await row(page, "Trace id"), response.headers()["x-trace-id"]);
    assert.equal(await page.locator("script, img, b").count(), 0);
    assert.equal(await page.evaluate(() => window.ran), undefined);
  });
}

test("the page's policy stops a script that gets into it", async (t) => {
  const { page } = await open(t, `${GATEWAY_URL}/orders/42`);
  const ran = await page.evaluate(() => {
    const script = document.createElement("script");
    script.textContent = "window.ran = 1";
    document.body.append(script);
    return window.ran;
  });
  assert.equal(ran, undefined);
});

for (const [colorScheme, background] of [
  ["light", "rgb(255, 255, 255)"],
  ["dark", "rgb(22, 24, 29)"],
]) {
  test(`the page's style passes its own policy in ${colorScheme}`, async (t) => {
    const viewport = { width: 680, height: 300 };
    const { page, response } = await open(t, `${GATEWAY_URL}/orders/42`, { colorScheme, viewport });
    assert.match(response.headers()["content-security-policy"], /default-src 'none'/);
    assert.equal(await page.locator("h1").textContent(), "502 Bad Gateway");
    assert.equal(await page.evaluate(() => getComputedStyle(document.body).backgroundColor), background);
    assert.deepEqual(await page.evaluate(() => window.violations), []);
    if (SCREENSHOT && colorScheme === "light") await page.screenshot({ path: SCREENSHOT });
  });
}

test("an EventSource receives the complete events and then our error", async (t) => {
  const { page } = await open(t, `${GATEWAY_URL}/web/`);
  const received = await page.evaluate(
    () =>
      new Promise((resolve) => {
        const [source, data] = [new EventSource("/web/events"), []];
        source.onmessage = (event) => data.push(event.data);
        source.onerror = (event) => {
          source.close();
          resolve({ data, error: event.data });
        };
      }),
  );
  assert.deepEqual(received.data, ["1", "2"]);
  const { type, error } = JSON.parse(received.error);
  assert.deepEqual(
    [type, error.message, error.kind, error.status],
    ["error", "upstream response body could not be read", "upstream_response_body_read_error", 502],
  );
});

async function fetchFrom(t, origin, url, init) {
  const { page } = await open(t, origin);
  return page.evaluate(
    ([url, init]) =>
      fetch(url, init).then(
        async (response) => ({
          status: response.status,
          headers: Object.fromEntries(response.headers),
          problem: await response.json(),
        }),
        (error) => error.name,
      ),
    [url, init],
  );
}

test("another origin reads an upstream's error by the upstream's CORS headers", async (t) => {
  const { status, headers, problem } = await fetchFrom(t, UPSTREAM_URL, `${GATEWAY_URL}/web/limited`);
  assert.deepEqual(
    [status, headers["retry-after"], problem.kind, problem.detail],
    [429, "7", "upstream_error", "Rate limit reached for this key."],
  );
});

test("another origin reads our own errors behind CorsLayer", async (t) => {
  const preflighted = { method: "PUT", headers: { "content-type": "application/json" }, body: "{}" };
  const oversized = { headers: { authorization: "x".repeat(9000) } };
  for (const [path, init, ...expected] of [
    ["/api/orders", {}, 502, "connection_refused"],
    ["/api/orders", preflighted, 502, "connection_refused"],
    ["/api/orders", oversized, 431, "request_headers_too_large"],
    ["/nowhere", {}, 404, "no_route"],
  ]) {
    const { status, headers, problem } = await fetchFrom(t, UPSTREAM_URL, CORS_URL + path, init);
    assert.deepEqual([status, problem?.kind], expected);
    assert.equal(headers["x-trace-id"], problem.trace.requestId);
  }
});

test("an origin that nobody allowed reads nothing", async (t) => {
  assert.equal(await fetchFrom(t, UPSTREAM_URL, `${GATEWAY_URL}/web/limited-without-cors`), "TypeError");
  assert.equal(await fetchFrom(t, `${GATEWAY_URL}/web/`, `${CORS_URL}/api/orders`), "TypeError");
});
