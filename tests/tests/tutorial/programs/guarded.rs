use std::time::Duration;

use axum::Router;
use hyper_util::{client::legacy::Client, rt::TokioExecutor};
use tokio::net::TcpListener;
use tower::Layer;
use tower_faultline::{BoxError, Breaker, Endpoints, FaultLayer, Format, Protocol, UpstreamLayer};

pub fn app(model_url: &str) -> Result<Router, BoxError> {
    let breaker =
        Breaker::builder().consecutive_failures(2).open_for(Duration::from_secs(10)).build()?;
    let model = UpstreamLayer::builder("model")
        .endpoints(Endpoints::new([model_url])?)
        .timeout(Duration::from_secs(30))
        .breaker(breaker)
        .stream(Protocol::OpenAiChat)
        .build()
        .layer(Client::builder(TokioExecutor::new()).build_http());

    let errors = FaultLayer::builder().format(Format::OpenAi).build();
    Ok(Router::new().route_service("/v1/{*rest}", model).layer(errors))
}

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    tracing_subscriber::fmt::init();
    let app = app("http://127.0.0.1:9000")?;
    Ok(axum::serve(TcpListener::bind("127.0.0.1:3000").await?, app).await?)
}
