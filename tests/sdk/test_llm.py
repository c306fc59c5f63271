"""The SDKs of OpenAI, Anthropic, Gemini and Ollama, through the gateway."""

import json
import os
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from urllib.request import Request, urlopen

import anthropic
import ollama
import openai
import pytest
from google import genai

GATEWAY = os.environ["GATEWAY_URL"]
PROMPT = [{"role": "user", "content": "Hi"}]
TRUNCATED = "upstream stream ended before it finished"
with urlopen(f"{os.environ['UPSTREAM_URL']}/cases", timeout=30) as listing:
    CASES = json.load(listing)

ERRORS = {
    "chat": openai.APIError,
    "responses": openai.APIError,
    "messages": anthropic.APIError,
    "gemini": genai.errors.APIError,
    "ollama": ollama.ResponseError,
}


@cache
def connect(route):
    url = f"{GATEWAY}/{route}"
    match route.split("-")[0]:
        case "gemini":
            return genai.Client(api_key="unused", http_options={"base_url": url, "timeout": 20_000})
        case "ollama":
            return ollama.Client(host=url, timeout=20)
        case api:
            sdk = anthropic.Anthropic if api == "messages" else openai.OpenAI
            return sdk(base_url=url, api_key="unused", max_retries=0, timeout=20)


def call(api, model, route=None, stream=True, helper=False):
    client = connect(route or api)
    if api == "gemini":
        return client.models.generate_content_stream(model=model, contents="Hi")
    if api == "ollama":
        return client.chat(model=model, messages=PROMPT, stream=stream)
    resource, arguments = {
        "chat": lambda: (client.chat.completions, {"messages": PROMPT}),
        "responses": lambda: (client.responses, {"input": "Hi"}),
        "messages": lambda: (client.messages, {"messages": PROMPT, "max_tokens": 16}),
    }[api]()
    if helper:
        return resource.stream(model=model, **arguments)
    return resource.create(model=model, stream=stream, **arguments)


def text_of(api, event):
    """Reads an event as an application does, and so fails on one that is not of its API."""
    match api:
        case "chat":
            return event.choices[0].delta.content
        case "responses":
            return event.delta if event.type == "response.output_text.delta" else None
        case "messages":
            return event.delta.text if event.type == "content_block_delta" else None
        case "gemini":
            return event.parts and event.parts[0].text
        case _:
            return event.message.content


def read(case):
    """The texts that the SDK yields, and how it says that the stream has failed."""
    api, texts = case["api"], []
    try:
        for event in call(api, case["model"], case["route"]):
            if api == "responses" and event.type == "response.failed":
                return texts, event.response.error.message
            if text := text_of(api, event):
                texts.append(text)
    except Exception as error:
        return texts, error
    return texts, None


def fetch(case):
    body = json.dumps({"model": case["model"], "stream": True}).encode()
    with urlopen(Request(f"{GATEWAY}/{case['route']}/raw?alt=sse", body), timeout=20) as reply:
        return reply.read().decode()


def concurrently(function, cases):
    with ThreadPoolExecutor(32) as pool:
        return dict(zip(map(model_of, cases), pool.map(function, cases), strict=True))


def model_of(case):
    return case["model"]


def logged_faults():
    lines = Path(os.environ["GATEWAY_LOG"]).read_text(encoding="utf-8").splitlines()
    return sum("tower_faultline: stream failed" in line for line in lines)


@pytest.fixture(scope="module")
def outcomes():
    # The first call of each SDK builds its types, which is not safe in several threads at once.
    for case in {case["route"]: case for case in reversed(CASES)}.values():
        read(case)
    return concurrently(read, CASES)


@pytest.mark.parametrize("case", CASES, ids=model_of)
def test_the_sdk_gets_every_text_and_then_the_cause_of_any_failure(case, outcomes):
    texts, failure = outcomes[case["model"]]
    if case["message"] is None:
        assert failure is None
    else:
        assert isinstance(failure, (ERRORS[case["api"]], str)), repr(failure)
        assert case["message"] in str(failure)
    if case["status"]:
        assert (failure.code if case["api"] == "gemini" else failure.status_code) == case["status"]
    assert texts == case["texts"]


def test_a_healthy_stream_arrives_byte_for_byte_and_with_one_preamble():
    whole = [case for case in CASES if case["bytes"]]
    assert concurrently(fetch, whole) == {case["model"]: case["bytes"] for case in whole}


def test_each_failed_stream_is_logged_once_and_no_healthy_one_is():
    cases = [case for case in CASES if not case["status"] and "failover" not in case["route"]]
    cases = [case for case in cases if "idle" not in case["route"]]
    before = logged_faults()
    concurrently(fetch, cases)
    assert logged_faults() - before == sum(case["message"] is not None for case in cases)


def test_every_failed_responses_stream_has_a_failed_response_before_any_done():
    cases = [case for case in CASES if case["route"] == "responses" and case["message"]]
    for model, text in concurrently(fetch, [case for case in cases if not case["status"]]).items():
        assert text.split("\ndata: [DONE]\n")[0].count("event: response.failed\n") == 1, model


def test_geminis_bare_error_document_keeps_its_status(outcomes):
    _, error = outcomes["gemini.gemini-document.nothing.end"]
    assert (error.code, error.status) == (503, "UNAVAILABLE")
    assert error.message == "The model is overloaded."


@pytest.mark.parametrize("api", ["chat", "responses", "messages"])
def test_the_stream_helpers_raise_the_cause_too(api):
    helper = call(api, f"{api}.cut.end", helper=True)
    with helper as stream, pytest.raises(ERRORS[api], match=TRUNCATED):
        list(stream)


@pytest.mark.parametrize("dialect", ["responses-flat", "responses-failed"])
def test_at_minimal_detail_ours_replaces_the_upstreams_failure(dialect):
    with pytest.raises(openai.APIError) as raised:
        list(call("responses", f"responses.{dialect}.nothing.end", "responses-minimal"))
    assert raised.value.message == "Service Unavailable"


@pytest.mark.parametrize("api", ["chat", "responses", "messages"])
@pytest.mark.parametrize("stream", [False, True])
def test_a_429_is_the_rate_limit_error_with_the_upstreams_words(api, stream):
    with pytest.raises((anthropic if api == "messages" else openai).RateLimitError) as raised:
        call(api, f"{api}.rate-limit", stream=stream)
    error = raised.value
    inner = error.body["error"] if api == "messages" else error.body
    assert inner["message"] == "Rate limit reached for this key."
    if api == "messages":
        assert inner["type"] == "rate_limit_error"
    else:
        assert error.code == "rate_limit_exceeded"
    assert error.request_id == "req_1"
    assert error.response.headers["retry-after"] == "7"
