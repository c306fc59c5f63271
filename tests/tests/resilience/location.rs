//! An endpoint's own address, in the headers that it sends back.

use axum::Router;

use crate::support::*;

/// Redirects to the request's `x-to`, in which `HOST` is the `Host` that it was sent.
fn redirecting() -> Fake {
    Fake::raw(async |_, request: Request<Body>| {
        let header = |name: &str| request.headers()[name].to_str().unwrap();
        let to = header("x-to").replace("HOST", header("host"));
        reply(307, &[("location", &to), ("content-location", &to)], header("host").to_owned())
    })
}

async fn location(gateway: &Gateway, path: &str, to: &str) -> String {
    let reply = gateway.send(request("GET", path, &[("x-to", to)], ())).await;
    assert_eq!(reply.header("location"), reply.header("content-location"));
    reply.header("location").unwrap().replace(&reply.text(), "HOST")
}

#[tokio::test]
async fn a_location_that_names_the_endpoint_becomes_a_path_here() {
    let url = redirecting().url().await;
    for (base, to, expected) in [
        ("", "http://HOST/items/?page=2#top", "/items/?page=2#top"),
        ("", "HTTP://HOST", "/"),
        ("", "//HOST?a=1", "/?a=1"),
        ("", "http://HOST//other.example/x", "/.//other.example/x"),
        ("", "/login?next=http://HOST/", "/login?next=http://HOST/"),
        ("", "http://other.example/HOST", "http://other.example/HOST"),
        ("", "http://HOST0/x", "http://HOST0/x"),
        ("", "../up", "../up"),
        ("/v2", "http://HOST/v2/items/", "/items/"),
        ("/v2", "/v2/items/", "/items/"),
        ("/v2", "/v2", "/"),
        ("/v2", "/v20/items", "/v20/items"),
        ("/v2", "//other.example/v2/x", "//other.example/v2/x"),
    ] {
        let gateway =
            Gateway::new(proxy(api(), [format!("{url}{base}")], &client()), &client()).await;
        assert_eq!(location(&gateway, "/items", to).await, expected, "{base} {to}");
    }
}

#[tokio::test]
async fn under_a_nested_router_it_gets_the_prefix_back() {
    let app = Router::new().nest_service("/shop", redirecting().behind(api(), &client()).await);
    let gateway = Gateway::new(app, &client()).await;
    for path in ["/shop/items", "/shop", "/shop/"] {
        assert_eq!(location(&gateway, path, "http://HOST/items/").await, "/shop/items/");
    }
}

#[tokio::test]
async fn preserve_host_gives_the_upstream_the_clients_host() {
    for version in versions() {
        let upstream = redirecting().behind(api().preserve_host(true), &client()).await;
        let gateway = Gateway::new(upstream, &version).await;
        let reply = gateway.send(request("GET", "/", &[("x-to", "http://HOST/a")], ())).await;
        assert_eq!(reply.header("location"), Some(&*format!("{}/a", gateway.url)));
    }
}
