"""Each error through the gateway, beside the same error from the server itself."""

import html
import re

import pytest

PASSWORD = "plum-tree-77"
ORDER = {"password": PASSWORD, "lines": [{"qty": 1}, {"qty": 0}]}
VALID = {"description": "d", "code": "c", "message": "m"}
INTERNALS = ["/srv/", "node_modules", "site-packages", "Traceback", "nginx/", "</", "URLconf"]
MESSAGE_MEMBERS = {"msg", "message", "detail"}


def compare(pair, *request):
    """Checks what holds for every error, and gives the direct reply and the gateway's body."""
    direct, through = pair.ask(*request)
    assert through.status == direct.status >= 400
    assert through.headers["content-type"] == "application/problem+json"
    for name in ["allow", "retry-after", "www-authenticate", "sunset"]:
        assert through.headers[name] == direct.headers[name]
    for private in [pair.endpoint, PASSWORD, *INTERNALS]:
        assert private not in f"{through.headers}{through.text}"
    return direct, through.json()


def messages(value, name=None):
    """The messages of a validator's document: its message members, and its lists of sentences."""
    if isinstance(value, dict):
        return [text for key, member in value.items() for text in messages(member, key)]
    if isinstance(value, list):
        sentences = [item for item in value if isinstance(item, str) and " " in item]
        return sentences + [text for item in value for text in messages(item)]
    if isinstance(value, str) and name in MESSAGE_MEMBERS:
        return [value]
    return []


def place(error):
    (found,) = (error.keys() & {"pointer", "parameter", "header"}) or [None]
    return error[found] if found == "pointer" else f"{found} {error[found]}"


@pytest.mark.parametrize(
    ("server", "path", "body", "places"),
    [
        ("fastapi", "/orders", {}, ["/email", "/password"]),
        ("fastapi", "/orders", ORDER, ["/email", "/password", "/lines/1/qty"]),
        ("fastapi", "/orders", '{"email":', [""]),
        ("fastapi", "/orders", "", [""]),
        ("fastapi", "/orders/x", None, ["parameter number", "parameter limit", "header x-tenant"]),
        ("django", "/orders", ORDER, ["/description", "/code", "/message", "/lines/1/qty"]),
        ("django", "/orders", {**VALID, "code": "too long"}, ["/code"]),
        ("django", "/orders", {**VALID, "description": ""}, ["/description"]),
        ("django", "/orders", [VALID, {**VALID, "code": ""}], ["/0", "/1/code"]),
        ("flask", "/orders", {**ORDER, "lines": [{}]}, ["/email", "/lines/0/qty", "/password"]),
        ("express", "/validator", ORDER, ["/password", "/lines/1/qty", "parameter limit"]),
        ("express", "/joi", ORDER, ["/email", "/password"]),
        ("fastify", "/ajv", ORDER, ["/email", "/password"]),
    ],
)
def test_every_field_keeps_its_place_and_its_message(behind_gateway, server, path, body, places):
    direct, problem = compare(behind_gateway(server), path, body)
    assert [place(error) for error in problem["errors"]] == places
    expected = [text.replace(PASSWORD, "[redacted]") for text in messages(direct.json())]
    assert [error["detail"] for error in problem["errors"]] == expected
    for name, text in zip(places, expected, strict=True):
        assert re.split("[/ ]", name)[-1] in problem["detail"]
        assert text in problem["detail"]


def test_each_field_keeps_its_code(behind_gateway):
    direct, problem = compare(behind_gateway("fastapi"), "/orders", ORDER)
    codes = [error["type"] for error in direct.json()["detail"]]
    assert [error["code"] for error in problem["errors"]] == codes
    assert "upstream_type" not in problem


def test_zods_issues_are_read_from_inside_its_message(behind_gateway):
    direct, problem = compare(behind_gateway("express"), "/zod", ORDER)
    assert [place(error) for error in problem["errors"]] == ["/email", "/lines/1/qty"]
    for error in problem["errors"]:
        assert error["detail"] in direct.text
        assert error["code"] in direct.text


@pytest.mark.parametrize(
    ("server", "path", "body"),
    [
        ("fastapi", "/nowhere", None),
        ("fastapi", "/orders", None),
        ("fastapi", "/private", None),
        ("fastapi", "/payments", {}),
        ("django", "/orders", None),
        ("django", "/orders", "{"),
        ("django", "/orders", VALID),
        ("django", "/busy", None),
        ("fastify", "/nowhere", None),
        ("fastify", "/orders", ORDER),
        ("fastify", "/orders", "{"),
        ("fastify", "/sold", None),
    ],
)
def test_a_json_error_keeps_its_message_and_code(behind_gateway, server, path, body):
    direct, problem = compare(behind_gateway(server), path, body)
    assert [problem["detail"]] == messages(direct.json())
    code = re.search(r'"code":"(\w+)"', direct.text)
    assert problem.get("code") == (code and code[1])


@pytest.mark.parametrize(
    ("server", "path", "headers", "sentence"),
    [
        ("flask", "/sold", None, 'The "blue" one is sold & gone'),
        ("flask", "/orders", None, "The method is not allowed for the requested URL."),
        ("express", "/nowhere", None, "Cannot GET /nowhere"),
        ("express", "/private", None, "Only members may look"),
        ("nginx", "/", {"cookie": "a" * 3000}, "Request Header Or Cookie Too Large"),
    ],
)
def test_a_page_gives_its_sentence(behind_gateway, server, path, headers, sentence):
    direct, problem = compare(behind_gateway(server), path, None, headers)
    assert sentence in html.unescape(direct.text)
    assert problem["detail"] == sentence


@pytest.mark.parametrize(
    ("server", "path", "body"),
    [
        ("django", "/nowhere", None),
        ("express", "/file", None),
        ("nginx", "/nowhere", None),
        ("nginx", "/private", None),
        ("nginx", "/busy", None),
        ("nginx", "/", "a body over the limit"),
    ],
)
def test_a_page_with_no_sentence_to_show_gives_the_phrase(behind_gateway, server, path, body):
    direct, problem = compare(behind_gateway(server), path, body)
    assert "<html" in direct.text
    assert problem["detail"] == problem["title"]


@pytest.mark.parametrize("server", ["fastapi", "django", "flask", "express", "nginx"])
def test_a_crash_shows_no_stack_or_file(behind_gateway, server):
    direct, problem = compare(behind_gateway(server), "/crash")
    assert direct.status >= 500
    assert "ledger" not in str(problem)


def test_conceal_5xx_hides_a_message_that_names_a_file(behind_gateway):
    pair = behind_gateway("fastify", "conceal_5xx = true")
    direct, problem = compare(pair, "/crash")
    assert "ledger.db" in direct.json()["message"]
    assert (problem["detail"], problem.get("code")) == ("upstream returned an error", None)
    direct, problem = compare(pair, "/sold")
    assert problem["detail"] == direct.json()["detail"]


def test_keep_members_passes_on_the_rest_of_the_error(behind_gateway):
    direct, problem = compare(behind_gateway("fastify", "keep_members = true"), "/sold")
    assert direct.json().items() <= problem.items()
    direct, problem = compare(behind_gateway("fastapi", "keep_members = true"), "/payments", {})
    assert problem["balance"] == direct.json()["detail"]["balance"]


@pytest.mark.parametrize(
    ("server", "path"), [("fastapi", "/orders"), ("express", "/joi"), ("express", "/validator")]
)
def test_keep_members_passes_on_no_echo_of_the_input(behind_gateway, server, path):
    direct, problem = compare(behind_gateway(server, "keep_members = true"), path, ORDER)
    assert PASSWORD in direct.text
    assert problem["errors"]
