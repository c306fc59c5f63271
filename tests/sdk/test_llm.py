"""The openai and anthropic SDKs, through the gateway."""

import json
import os
from pathlib import Path

import anthropic
import openai
import pytest

CASES = json.loads(Path(__file__).with_name("cases.json").read_text(encoding="utf-8"))
GATEWAY = os.environ["GATEWAY_URL"]
PROMPT = [{"role": "user", "content": "Hi"}]
OPENING_EVENTS = {"chat": 4, "responses": 6, "messages": 5}
ALL_EVENTS = {"chat": 5, "responses": 7, "messages": 8}

each_api = pytest.mark.parametrize("api", ["chat", "responses", "messages"])


def connect(api, scenario, route=None):
    route = route or (f"{api}-idle" if scenario.startswith("stall") else api)
    sdk = anthropic.Anthropic if api == "messages" else openai.OpenAI
    return sdk(base_url=f"{GATEWAY}/{route}", api_key="unused", max_retries=0, timeout=30)


def call(api, scenario, route=None, stream=True, helper=False):
    client = connect(api, scenario, route)
    resource, arguments = {
        "chat": lambda: (client.chat.completions, {"messages": PROMPT}),
        "responses": lambda: (client.responses, {"input": "Hi"}),
        "messages": lambda: (client.messages, {"messages": PROMPT, "max_tokens": 16}),
    }[api]()
    if helper:
        return resource.stream(model=scenario, **arguments)
    return resource.create(model=scenario, stream=stream, **arguments)


def texts(api, events):
    if api == "chat":
        return [text for event in events if (text := event.choices[0].delta.content)]
    if api == "responses":
        return [event.delta for event in events if event.type == "response.output_text.delta"]
    return [event.delta.text for event in events if event.type == "content_block_delta"]


def sdk_of(api):
    return anthropic if api == "messages" else openai


def message_of(api, error):
    return error.body["error"]["message"] if api == "messages" else error.body["message"]


def read_until_error(api, stream):
    events = []
    with pytest.raises(sdk_of(api).APIError) as raised:
        for event in stream:
            events.append(event)
    assert not isinstance(raised.value, sdk_of(api).APIConnectionError)
    return events, raised.value


@each_api
@pytest.mark.parametrize("scenario", CASES["whole"])
def test_a_stream_that_reached_its_terminal_event_raises_nothing(api, scenario):
    events = list(call(api, scenario))
    assert texts(api, events) == CASES["texts"]
    assert len(events) == ALL_EVENTS[api]


@each_api
@pytest.mark.parametrize(("scenario", "message"), CASES["broken"].items())
def test_a_broken_stream_raises_its_cause_after_every_complete_event(api, scenario, message):
    events, error = read_until_error(api, call(api, scenario))
    assert texts(api, events) == CASES["texts"]
    assert len(events) == OPENING_EVENTS[api]
    assert message_of(api, error) == message
    assert message in str(error)


@each_api
def test_the_stream_helpers_raise_the_cause_too(api):
    with call(api, "early-end", helper=True) as stream:
        _, error = read_until_error(api, stream)
    assert message_of(api, error) == CASES["broken"]["early-end"]


@pytest.mark.parametrize(
    ("scenario", "name"), [("flat-error", "error"), ("failed", "response.failed")]
)
def test_the_sdk_yields_a_forwarded_responses_failure_and_does_not_raise(scenario, name):
    *events, last = call("responses", scenario)
    assert len(events) == OPENING_EVENTS["responses"]
    assert last.type == name
    cause = last if name == "error" else last.response.error
    assert cause.message == CASES["broken"]["own-error"]


@pytest.mark.parametrize("scenario", ["flat-error", "failed"])
def test_a_responses_failure_raises_where_ours_replaces_it(scenario):
    events, error = read_until_error("responses", call("responses", scenario, "responses-minimal"))
    assert len(events) == OPENING_EVENTS["responses"]
    assert error.message == "Internal Server Error"


@each_api
@pytest.mark.parametrize("stream", [False, True])
def test_a_429_is_the_rate_limit_error_with_the_upstreams_words(api, stream):
    with pytest.raises(sdk_of(api).RateLimitError) as raised:
        call(api, "rate-limit", stream=stream)
    error = raised.value
    assert message_of(api, error) == "Rate limit reached for this key."
    if api == "messages":
        assert error.body["error"]["type"] == "rate_limit_error"
    else:
        assert error.code == "rate_limit_exceeded"
    assert error.request_id == "req_1"
    assert error.response.headers["retry-after"] == "7"
