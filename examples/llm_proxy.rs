//! An LLM proxy on reqwest, with a breaker for each upstream, failover and guarded streams.
//!
//! ```sh
//! PRIMARY_URL=http://127.0.0.1:9000 PRIMARY_KEY=one \
//! FALLBACK_URL=http://127.0.0.1:9001 FALLBACK_KEY=two \
//! cargo run --example llm_proxy -- 127.0.0.1:3000
//! ```
//!
//! It spends those keys for whoever reaches it, so put authentication in front of it.

use std::time::Duration;

use axum::{
    Router,
    body::Body,
    http::{HeaderValue, header},
    routing::post_service,
};
use reqwest::{Client, redirect};
use tokio::net::TcpListener;
use tower::Layer;
use tower_faultline::{
    BoxError, Breaker, Endpoints, Failover, FaultLayer, Format, HoldUntil, Protocol,
    ReqwestService, StreamPolicy, Upstream, UpstreamLayer,
};

fn upstream(name: &str, client: Client) -> Result<Upstream<Body>, BoxError> {
    let setting = |suffix| {
        let variable = format!("{}_{suffix}", name.to_uppercase());
        std::env::var(&variable).map_err(|error| format!("{variable}: {error}"))
    };
    let mut key = HeaderValue::try_from(format!("Bearer {}", setting("KEY")?))?;
    key.set_sensitive(true);

    let streams = StreamPolicy::new()
        .protocol(Protocol::OpenAiChat)
        .idle_timeout(Duration::from_secs(60))
        // Until its first text, a stream that fails or stalls can then still fail over.
        .hold_until(HoldUntil::Content)
        // Allow more for a model that reasons in silence.
        .first_content_timeout(Duration::from_secs(20));
    let service = UpstreamLayer::builder(name)
        .endpoints(Endpoints::new([setting("URL")?])?)
        .timeout(Duration::from_secs(120))
        .breaker(Breaker::new())
        .stream(streams)
        .build()
        .layer(ReqwestService::new(client));

    Ok(Upstream::from(service).map_request(move |mut request| {
        // The primary would otherwise get the cookies that were meant for us.
        request.headers_mut().remove(header::COOKIE);
        request.headers_mut().insert(header::AUTHORIZATION, key.clone());
        request
    }))
}

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let address = std::env::args().nth(1).ok_or("usage: llm_proxy ADDRESS")?;
    // reqwest is built here with `rustls-no-provider`. Its default features need no such step.
    #[allow(deprecated, reason = "it has no post-quantum key exchange, but builds anywhere")]
    let _ = rustls::crypto::ring::default_provider().install_default();
    // A redirect is the caller's to follow.
    let client = Client::builder().redirect(redirect::Policy::none()).build()?;

    let chat = Failover::builder()
        .upstream(upstream("primary", client.clone())?)
        .upstream(upstream("fallback", client)?)
        // A completion is a POST, which otherwise moves on only if it was never sent.
        .repeat_non_idempotent(true)
        .build();
    let app = Router::new()
        .route("/v1/chat/completions", post_service(chat))
        .layer(FaultLayer::builder().format(Format::OpenAi).build());

    let listener = TcpListener::bind(address).await?;
    println!("listening on {}", listener.local_addr()?);
    Ok(axum::serve(listener, app).await?)
}
