"""The product of protocols, error dialects, trailing terminators and transport endings."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

from . import dialects
from .streams import APIS, DONE, TEXTS, Api, line

TRUNCATED = "upstream stream ended before it finished"
UNREADABLE = "upstream response body could not be read"
# How the transport ends, and the cause if the stream was incomplete.
ENDINGS = {"end": TRUNCATED, "reset": UNREADABLE, "close": UNREADABLE, "stall": "request timeout"}
PAGE = b"<!DOCTYPE html><title>Sign in to the network</title>"


@dataclass(frozen=True)
class Case:
    api: str
    name: str
    sent: bytes
    media_type: str | None
    ending: str = "end"
    message: str | None = None
    """What the SDK must report, if the stream fails."""
    status: int | None = None
    """The HTTP error, if it fails before the head goes out."""
    fails_over: bool = False

    @property
    def model(self) -> str:
        return f"{self.api}.{self.name}.{self.ending}"

    def describe(self) -> dict[str, object]:
        """What a test needs in order to make the call, and to judge it."""
        route = "-idle" if self.ending == "stall" else ""
        whole = healthy(APIS[self.api]) if self.fails_over else self.sent
        return {
            "api": self.api,
            "model": self.model,
            "route": self.api + ("-failover" if self.fails_over else "") + route,
            "texts": [] if self.status else TEXTS,
            "message": self.message,
            "status": self.status,
            "bytes": None if self.message else whole.decode(),
        }


def healthy(api: Api) -> bytes:
    return api.preamble + api.texts + api.lookalike + api.closing


def whole_streams(name: str, api: Api) -> Iterator[Case]:
    case = Case(name, "healthy", healthy(api), api.media_type)
    for ending in ENDINGS:
        yield replace(case, ending=ending)
    yield replace(case, name="healthy-crlf", sent=case.sent.replace(b"\n", b"\r\n"))
    yield replace(case, name="healthy-untyped", media_type=None)
    yield replace(case, name="healthy-as-html", media_type="text/html; charset=utf-8")


def failed_streams(name: str, api: Api) -> Iterator[Case]:
    opening = api.preamble + api.texts
    case = Case(name, "", opening, api.media_type)
    terminators = {"nothing": b"", "terminal": api.closing}
    if name != "ollama":
        terminators["done"] = DONE
    for (dialect, (error, message)), (last, terminator), ending in product(
        dialects.errors(name).items(), terminators.items(), ENDINGS
    ):
        sent = opening + error + terminator
        yield replace(case, name=f"{dialect}.{last}", sent=sent, ending=ending, message=message)
    for ending, message in ENDINGS.items():
        cut = replace(case, name="cut", ending=ending, message=message)
        yield cut
        yield replace(cut, name="cut-in-event", sent=opening + api.closing[:45])
        yield replace(cut, name="cut-untyped", media_type=None)
        for dialect, (error, told) in dialects.errors(name).items():
            yield replace(
                cut, name=f"{dialect}.unended", sent=opening + error.rstrip(), message=told
            )
        if name in ("responses", "gemini"):
            yield replace(cut, name="done-early", sent=opening + DONE, message=TRUNCATED)
        if name == "messages":
            yield replace(cut, name="done-early", sent=opening + DONE)


def failures_before_content(name: str, api: Api) -> Iterator[Case]:
    page = Case(name, "page", PAGE, "text/html", status=502)
    yield replace(page, message="upstream sent an HTML page instead of a stream")
    if name != "ollama":
        document = line({"error": dialects.OPENROUTER})
        yield Case(name, "json", document, "application/json", "end", dialects.MESSAGE, 502)

    case = Case(name, "preamble", api.preamble, api.media_type, fails_over=True)
    yield replace(case, name="page-first", sent=PAGE, media_type="text/html")
    for ending in ENDINGS:
        yield replace(case, ending=ending)
    for dialect, (error, _) in dialects.errors(name).items():
        yield replace(case, name=f"preamble.{dialect}", sent=api.preamble + error)


CASES = {
    case.model: case
    for cases in (whole_streams, failed_streams, failures_before_content)
    for name, api in APIS.items()
    for case in cases(name, api)
}
