"""An address that a server writes must lead back through the gateway."""

from urllib.parse import urljoin

import pytest


@pytest.mark.parametrize("settings", ["", "preserve_host = true"])
@pytest.mark.parametrize("server", ["fastapi", "flask", "nginx"])
def test_a_redirect_leads_back_through_the_gateway(behind_gateway, server, settings):
    pair = behind_gateway(server, settings)
    direct, through = pair.ask("/shelves?page=2")
    assert direct.headers["location"] == f"http://{pair.endpoint}/shelves/?page=2"
    assert through.status == direct.status
    here = f"http://{pair.gateway}"
    assert urljoin(here, through.headers["location"]) == f"{here}/shelves/?page=2"


def test_content_location_leads_back_through_the_gateway(behind_gateway):
    pair = behind_gateway("fastapi")
    direct, through = pair.ask("/shelves/")
    assert direct.headers["content-location"] == f"http://{pair.endpoint}/shelves/"
    here = f"http://{pair.gateway}"
    assert urljoin(here, through.headers["content-location"]) == f"{here}/shelves/"


@pytest.mark.parametrize("server", ["fastapi", "flask"])
def test_preserve_host_puts_the_gateways_address_in_bodies(behind_gateway, server):
    pair = behind_gateway(server, "preserve_host = true")
    direct, through = pair.ask("/shelves/")
    assert pair.endpoint in direct.text
    assert through.text == direct.text.replace(pair.endpoint, pair.gateway)
