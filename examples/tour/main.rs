//! Real requests through a real server, to upstreams that misbehave, with and without the layers.
//!
//! `cargo run --example tour`

mod show;
mod upstreams;

use std::time::Duration;

use axum::{
    Json, Router,
    body::Body,
    extract::Request,
    http::StatusCode,
    response::IntoResponse,
    routing::{any, get, post},
};
use tower::Layer;
use tower_faultline::{
    BoxError, Breaker, Detail, Endpoints, Failover, FaultLayer, Format, HoldUntil, Merge, Protocol,
    Reason, StreamPolicy, UpstreamLayer, UpstreamLayerBuilder,
};

use crate::{
    show::{Server, client, heading},
    upstreams::Upstreams,
};

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    // One stop of the tour is a panic, whose backtrace would only be noise.
    std::panic::set_hook(Box::new(|_| {}));
    let upstreams = Upstreams::start().await?;
    local_failures().await?;
    upstream_failures(&upstreams).await?;
    formats(&upstreams).await?;
    breaker(&upstreams).await?;
    failover_after_a_preamble(&upstreams).await?;
    failover_on_a_reason(&upstreams).await?;
    several_upstreams(&upstreams).await
}

fn upstream(name: &str, url: &str) -> Result<UpstreamLayerBuilder, BoxError> {
    Ok(UpstreamLayer::builder(name).endpoints(Endpoints::new([url])?))
}

/// A proxy as one would write it without the layers.
fn plain_proxy(url: &str) -> Router {
    let (url, client) = (url.to_owned(), client());
    Router::new().fallback(any(async move |request: Request| {
        let Ok(request) = Request::get(format!("{url}{}", request.uri())).body(Body::empty())
        else {
            return StatusCode::BAD_REQUEST.into_response();
        };
        match client.request(request).await {
            Ok(response) => response.into_response(),
            Err(error) => (StatusCode::INTERNAL_SERVER_ERROR, format!("{error:?}")).into_response(),
        }
    }))
}

fn proxy(upstream: UpstreamLayerBuilder, errors: FaultLayer) -> Router {
    Router::new().fallback_service(upstream.build().layer(client())).layer(errors)
}

async fn local_failures() -> Result<(), BoxError> {
    #[derive(serde::Deserialize)]
    struct Widget {
        label: String,
    }
    async fn crash() -> String {
        panic!("the widget index is corrupt")
    }
    let app = Router::new()
        .route("/widgets", post(async |Json(widget): Json<Widget>| widget.label))
        .route("/crash", get(crash));
    let without = Server::start("without", app.clone()).await?;
    let with = Server::start("with", app.layer(FaultLayer::new())).await?;

    for (title, method, path, body) in [
        ("An unmatched route", "GET", "/gadgets", ""),
        ("A wrong method", "GET", "/widgets", ""),
        ("A missing field", "POST", "/widgets", "{}"),
        ("A panic", "GET", "/crash", ""),
    ] {
        heading(title, &format!("{method} {path} {body}"));
        without.show(method, path, body).await?;
        with.show(method, path, body).await?;
    }
    Ok(())
}

async fn upstream_failures(upstreams: &Upstreams) -> Result<(), BoxError> {
    for (title, url, path) in [
        ("An upstream that is down", &upstreams.down, "/v1/widgets"),
        ("An upstream's own error", &upstreams.up, "/limited"),
        ("An upstream that is too slow", &upstreams.up, "/slow"),
        ("A stream that dies half-way", &upstreams.up, "/stream"),
    ] {
        let layer =
            upstream("api", url)?.timeout(Duration::from_millis(500)).stream(Protocol::OpenAiChat);
        let format = if path == "/stream" { Format::OpenAi } else { Format::Problem };
        let errors = FaultLayer::builder().format(format).build();
        heading(title, &format!("GET {path}"));
        Server::start("without", plain_proxy(url)).await?.get(path).await?;
        Server::start("with", proxy(layer, errors)).await?.get(path).await?;
    }
    Ok(())
}

async fn formats(upstreams: &Upstreams) -> Result<(), BoxError> {
    let path = "/v1/widgets";
    heading("One failure in every format", &format!("GET {path}"));
    for name in [
        "problem",
        "flat",
        "openai",
        "envelope",
        "anthropic",
        "jsonrpc",
        "text",
        "empty",
        "xml",
        "html",
    ] {
        let errors = FaultLayer::builder().format(name.parse()?).build();
        Server::start(name, proxy(upstream("api", &upstreams.down)?, errors))
            .await?
            .get(path)
            .await?;
    }
    heading("And at the other detail levels", &format!("GET {path}"));
    for (name, detail) in [("minimal", Detail::Minimal), ("full", Detail::Full)] {
        let errors = FaultLayer::builder().detail(detail).build();
        Server::start(name, proxy(upstream("api", &upstreams.down)?, errors))
            .await?
            .get(path)
            .await?;
    }
    Ok(())
}

async fn breaker(upstreams: &Upstreams) -> Result<(), BoxError> {
    let wait = Duration::from_millis(500);
    let breaker = Breaker::builder().consecutive_failures(2).open_for(wait).build()?;
    let layer = upstream("api", &upstreams.up)?.breaker(breaker.clone());
    let server =
        Server::start("with", proxy(layer, FaultLayer::builder().format(Format::Flat).build()))
            .await?;

    heading("A breaker opens after two failures, and recovers", "GET /flaky, four times");
    for call in 1..=4 {
        if call == 4 {
            println!("  ... {wait:?} later, the upstream is well again");
            tokio::time::sleep(wait).await;
        }
        server.get("/flaky").await?;
        println!("{:12}the breaker is now {:?}", "", breaker.state());
    }
    Ok(())
}

async fn failover_after_a_preamble(upstreams: &Upstreams) -> Result<(), BoxError> {
    let policy = StreamPolicy::new().protocol(Protocol::Anthropic).hold_until(HoldUntil::Content);
    let model = |name, url| -> Result<_, BoxError> {
        Ok(upstream(name, url)?.stream(policy.clone()).build().layer(client()))
    };
    let failover = Failover::builder()
        .upstream(model("primary", &upstreams.small)?)
        .upstream(model("spare", &upstreams.up)?)
        .build();
    let app = Router::new().fallback_service(failover).layer(FaultLayer::new());

    heading("A failover: the primary is overloaded just after its preamble", "GET /messages");
    Server::start("without", plain_proxy(&upstreams.small)).await?.get("/messages").await?;
    Server::start("with", app).await?.get("/messages").await
}

async fn failover_on_a_reason(upstreams: &Upstreams) -> Result<(), BoxError> {
    let small = upstream("small", &upstreams.small)?.build().layer(client());
    let large = upstream("large", &upstreams.up)?.build().layer(client());
    let failover = Failover::builder()
        .upstream(small)
        .upstream(large)
        .failover_on([Reason::ContextWindowExceeded])
        .build();
    let app = Router::new().fallback_service(failover).layer(FaultLayer::new());

    let prompt = r#"{"prompt":"Sum up this whole book."}"#;
    heading(
        "A failover: the prompt is too long for the primary",
        &format!("POST /summary {prompt}"),
    );
    let without = Server { label: "without", url: upstreams.small.clone() };
    without.show("POST", "/summary", prompt).await?;
    Server::start("with", app).await?.show("POST", "/summary", prompt).await
}

async fn several_upstreams(upstreams: &Upstreams) -> Result<(), BoxError> {
    let down = upstream("orders", &upstreams.down)?.build().layer(client());
    let up = upstream("users", &upstreams.up)?.build().layer(client());

    heading("A failover: the primary is down", "GET /profile");
    let failover = Failover::builder().upstream(down.clone()).upstream(up.clone()).build();
    let app = Router::new().fallback_service(failover).layer(FaultLayer::new());
    Server::start("with", app).await?.get("/profile").await?;

    heading("A partial merge: one of two upstreams is down", "GET /profile");
    let merge = Merge::builder().upstream(up).upstream(down).error_keys(true).build();
    let app = Router::new().fallback_service(merge).layer(FaultLayer::new());
    Server::start("with", app).await?.get("/profile").await
}
