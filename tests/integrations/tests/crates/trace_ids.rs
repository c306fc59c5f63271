//! The OpenTelemetry SDK, alone and through tracing.

use axum::{
    Router,
    extract::Request,
    http::HeaderName,
    middleware::{Next, from_fn},
    response::IntoResponse,
};
use opentelemetry::{
    Context,
    context::FutureExt,
    trace::{TraceContextExt, Tracer, TracerProvider},
};
use opentelemetry_sdk::trace::{SdkTracer, SdkTracerProvider};
use tower_faultline::{Fault, FaultLayer, FaultLayerBuilder};
use tower_http::trace::TraceLayer;
use tracing_opentelemetry::OpenTelemetrySpanExt;
use tracing_subscriber::layer::SubscriberExt;

use crate::support::{Reply, send, serve};

fn tracer() -> SdkTracer {
    SdkTracerProvider::builder().build().tracer("tests")
}

/// A fault whose `span` member is the trace id of `context`.
fn fault_in(context: &Context) -> impl IntoResponse + use<> {
    let id = context.span().span_context().trace_id();
    assert_ne!(id, opentelemetry::TraceId::INVALID);
    Fault::gone().with_extension("span", id.to_string())
}

async fn ask(app: Router) -> Reply {
    let request = serve(app).await.request("GET /", "");
    send(request.header("x-request-id", "from-a-proxy").header("x-own", "configured")).await
}

fn in_a_span(errors: FaultLayerBuilder) -> Router {
    let tracer = tracer();
    let open = move |request: Request, next: Next| {
        next.run(request).with_context(Context::current_with_span(tracer.start("request")))
    };
    Router::new()
        .fallback(async || fault_in(&Context::current()))
        .layer(errors.build())
        .layer(from_fn(open))
}

#[track_caller]
fn assert_id_is_the_spans(reply: &Reply) {
    let body = reply.json();
    assert_eq!(body["trace"]["requestId"], body["span"]);
    assert_eq!(body["span"], reply.headers["x-trace-id"].to_str().unwrap());
}

#[tokio::test]
async fn the_current_span_gives_the_trace_id() {
    assert_id_is_the_spans(&ask(in_a_span(FaultLayer::builder())).await);
}

#[tokio::test]
async fn a_span_of_tower_https_trace_layer_gives_the_trace_id() {
    let bridge = tracing_opentelemetry::layer().with_tracer(tracer());
    let _subscribed = tracing::subscriber::set_default(tracing_subscriber::registry().with(bridge));
    let app = Router::new().fallback(async || fault_in(&tracing::Span::current().context()));
    assert_id_is_the_spans(&ask(app.layer((TraceLayer::new_for_http(), FaultLayer::new()))).await);
}

#[tokio::test]
async fn a_callback_and_a_configured_header_come_before_the_span() {
    let own = FaultLayer::builder().trace_header(HeaderName::from_static("x-own"));
    let callback = FaultLayer::builder().trace_id_from(|_| Some("called".into()));
    for (errors, id) in [(own, "configured"), (callback, "called")] {
        assert_eq!(ask(in_a_span(errors)).await.json()["trace"]["requestId"], id);
    }
    let no_span = Router::new().fallback(Fault::gone()).layer(FaultLayer::new());
    assert_eq!(ask(no_span).await.json()["trace"]["requestId"], "from-a-proxy");
}
