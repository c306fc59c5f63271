"""gateway.toml and the `llm_proxy` example as they stand, with only their addresses changed."""

import os
from concurrent.futures import ThreadPoolExecutor
from itertools import product

import openai

from upstream.streams import TEXTS

FAILURES = [
    "chat.rate-limit",
    "chat.overloaded",
    "chat.preamble.anthropic.end",
    "chat.preamble.stall",
]


def test_the_samples_fail_over_on_a_429_a_529_and_a_stall():
    def read(call):
        sample, model = call
        client = openai.OpenAI(base_url=f"{os.environ[sample]}/v1", api_key="unused", max_retries=0)
        stream = client.chat.completions.create(model=model, messages=[], stream=True, timeout=60)
        return [text for event in stream if (text := event.choices[0].delta.content)]

    calls = list(product(["SAMPLE_URL", "LLM_PROXY_URL"], FAILURES))
    assert read(calls[0]) == TEXTS
    # All at once, since each stall takes the sample's whole first_content_timeout.
    with ThreadPoolExecutor(len(calls)) as pool:
        assert list(pool.map(read, calls)) == [TEXTS] * len(calls)
