//! What users rely on without naming it: the traits of the public types, and `Debug` output that is
//! safe to log.

use std::{
    error::Error,
    fmt::Debug,
    future::{Ready, ready},
    hash::Hash,
    io,
    sync::{Arc, Mutex},
    task::{Context, Poll},
};

use http::{HeaderMap, HeaderValue, Request, Response, header::AUTHORIZATION};
use serde::de::DeserializeOwned;
use tower::{Layer, Service, ServiceExt};
use tower_faultline::{body::*, future::*, layers::*, *};

/// It has no known shape, so that only leaving it out, or the place that it is in, can hide it.
const SECRET: &str = "marmalade";

macro_rules! assert_impl {
    ($bounds:tt for $($type:ty),+ $(,)?) => { $(assert_impl!(@one $bounds $type);)+ };
    (@one [$($bound:tt)+] $type:ty) => {{
        fn implements<T: $($bound)+>() {}
        implements::<$type>();
    }};
}

#[track_caller]
fn assert_discreet(value: &impl Debug) {
    let printed = format!("{value:?}");
    assert!(!printed.is_empty() && !printed.contains(SECRET), "{printed}");
}

/// A client that prints its key, as reqwest's prints its default headers.
#[derive(Clone, Debug)]
struct Client {
    key: &'static str,
}

const CLIENT: Client = Client { key: SECRET };

type Call = Ready<io::Result<Response<String>>>;

impl Service<Request<String>> for Client {
    type Response = Response<String>;
    type Error = io::Error;
    type Future = Call;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, _: Request<String>) -> Call {
        let reply = Response::builder().status(500).header("set-cookie", self.key);
        ready(reply.body(format!(r#"{{"session":"{}"}}"#, self.key)).map_err(io::Error::other))
    }
}

fn request() -> Request<String> {
    Request::post(format!("http://127.0.0.1:0/chat?session={SECRET}"))
        .header(AUTHORIZATION, SECRET)
        .body(SECRET.to_owned())
        .unwrap()
}

fn endpoints() -> Endpoints {
    Endpoints::new(["http://127.0.0.1:0"]).unwrap()
}

fn upstream() -> UpstreamLayerBuilder {
    UpstreamLayer::builder("api")
        .endpoints(endpoints())
        .breaker(Breaker::new())
        .retry(RetryPolicy::new())
        .stream(Protocol::OpenAiChat)
}

#[test]
fn layers_and_services_can_be_shared_between_threads() {
    assert_impl!([Clone + Debug + Send + Sync + Unpin] for
        FaultLayer, UpstreamLayer, BreakerLayer, ClassifyLayer, EndpointsLayer, HeaderLimitLayer,
        OnErrorLayer, PreserveHeadersLayer, ProblemLayer, RetryLayer, SseLayer, StreamCheckLayer,
        FaultService<Client>, UpstreamService<Client>, BreakerService<Client>,
        ClassifyService<Client>, EndpointsService<Client>, HeaderLimitService<Client>,
        OnErrorService<Client>, PreserveHeadersService<Client>, ProblemService<Client>,
        RetryService<Client>, SseService<Client>, StreamCheckService<Client>, ReqwestService,
    );
    // axum's body is neither `Clone` nor `Sync`.
    assert_impl!([Clone + Debug + Send + Sync + Unpin] for
        Failover<axum::body::Body>, Merge<axum::body::Body>, Upstream<axum::body::Body>,
    );
}

#[test]
fn futures_can_be_spawned() {
    assert_impl!([Future + Debug + Send + 'static] for
        FaultFuture<Call, String>, UpstreamFuture<Call, String>, BreakerFuture<Call>,
        ClassifyFuture<Call, String>, HeaderLimitFuture<Call>, OnErrorFuture<Call, String>,
        PreserveHeadersFuture<Call>, ProblemFuture<Call, String>, RetryFuture<Call, String>,
        StreamFuture<Call, String>, ReplyFuture, ReqwestFuture,
    );

    fn is_send(_: impl Send) {}
    is_send(Breaker::new().call(ready(io::Result::Ok(()))));
    is_send(read_fault(Response::new(axum::body::Body::empty())));
}

#[test]
fn bodies_meet_the_bounds_of_clients_and_other_layers() {
    assert_impl!([http_body::Body + Debug + Send + Sync + Unpin] for
        BoxBody, FaultBody, RenderedBody<String>, UpstreamBody<String>, BreakerBody<String>,
        ClassifiedBody<String>, ProblemBody<String>,
    );
    assert_impl!([Default] for
        BoxBody, FaultBody<hyper::body::Incoming>, RenderedBody<hyper::body::Incoming>,
        UpstreamBody<hyper::body::Incoming>, BreakerBody<hyper::body::Incoming>,
        ProblemBody<hyper::body::Incoming>,
    );
}

#[test]
fn values_have_the_common_traits() {
    assert_impl!([Error + Clone + Send + Sync + 'static] for
        Fault, ConfigError, BreakerOpen, BreakerError<Fault>,
    );
    assert_impl!([Copy + Debug + Eq + Hash + Send + Sync] for
        Kind, Detail, OnError, Preset, BreakerCause, BreakerState, BreakerVerdict,
        &'static ErrorCode,
    );
    assert_impl!([Clone + Debug + PartialEq + DeserializeOwned + Send + Sync] for
        FaultLayerBuilder, UpstreamLayerBuilder, BreakerBuilder, Breaker, Endpoints, RetryPolicy,
        StreamPolicy, Format, Protocol, Detail, OnError, Preset,
    );
    assert_impl!([Clone + Debug + Send + Sync] for
        BreakerCounts, BreakerOutcome<'static>, BreakerTransition, KeyedBreakers<String>, Code,
        CustomFormat, CustomProtocol, Formatted, HtmlTemplate, ProblemLayerBuilder, RequestInfo,
        Requires, StreamError, StreamEvent<'static>, Verbatim,
    );
    assert_impl!([Debug + Send + Sync] for
        BreakerPermit<'static>, ErrorReply<'static>, FaultView<'static>,
        FailoverBuilder<axum::body::Body>, MergeBuilder<axum::body::Body>,
    );
}

#[test]
fn services_do_not_print_the_client() {
    let headers = HeaderMap::from_iter([(AUTHORIZATION, HeaderValue::from_static(SECRET))]);
    #[allow(deprecated, reason = "the client makes no call")]
    let _ = rustls::crypto::ring::default_provider().install_default();
    let client = reqwest::Client::builder().default_headers(headers).build().unwrap();
    assert!(format!("{client:?}").contains(SECRET));
    assert_discreet(&ReqwestService::new(client));

    let service = upstream().build().layer(CLIENT);
    assert_discreet(&service);

    let bare = Upstream::new("bare", CLIENT);
    assert_discreet(&bare);
    let failover = Failover::builder().upstream(service.clone()).upstream(bare.clone());
    assert_discreet(&failover);
    assert_discreet(&failover.build());
    let merge = Merge::builder().upstream(service).upstream(bare);
    assert_discreet(&merge);
    assert_discreet(&merge.build());
}

#[tokio::test]
async fn no_layer_prints_the_client_the_request_or_the_reply() {
    async fn check<L, B>(layer: L)
    where
        L: Layer<Client, Service: Service<Request<String>, Response = Response<B>>>,
        L::Service: Debug + Service<Request<String>, Future: Debug, Error: Debug>,
        B: Debug,
    {
        let mut service = layer.layer(CLIENT);
        assert_discreet(&service);
        let call = service.ready().await.unwrap().call(request());
        assert_discreet(&call);
        assert_discreet(call.await.unwrap().body());
    }

    check(FaultLayer::new()).await;
    check(upstream().build()).await;
    check(BreakerLayer::new(Breaker::new())).await;
    check(ClassifyLayer::new("api")).await;
    check(EndpointsLayer::new("api", endpoints())).await;
    check(OnErrorLayer::default()).await;
    check(ProblemLayer::new()).await;
    check(RetryLayer::new(RetryPolicy::new())).await;
    check(SseLayer::new()).await;
    check(StreamCheckLayer::new(StreamPolicy::new())).await;
    // These two pass the inner body on as it is.
    let mut limited = HeaderLimitLayer::new(1024).layer(CLIENT);
    assert_discreet(&limited.call(request()));
    let mut preserving = PreserveHeadersLayer::new().layer(CLIENT);
    assert_discreet(&preserving.call(request()));
    assert_discreet(&(limited, preserving));

    assert_discreet(&BoxBody::from(SECRET));
    assert_discreet(&StreamEvent::new(SECRET));
}

#[test]
fn a_fault_prints_no_header_value_credential_or_query() {
    let url = format!("http://user:{SECRET}@127.0.0.1:0/chat?session={SECRET}");
    let fault = Fault::bad_gateway()
        .with_message(format!("could not reach {url}"))
        .with_header("set-cookie", SECRET)
        .with_extension("session", SECRET)
        .with_instance(url.clone())
        .with_cause(url);
    assert_discreet(&fault);
    assert_discreet(&fault.to_string());
    assert_discreet(&BreakerError::Inner(fault));
}

#[test]
fn a_refused_endpoint_is_not_quoted_with_its_secret() {
    for url in [
        format!("http://user:{SECRET}@127.0.0.1:0"),
        format!("http://127.0.0.1:0/?session={SECRET}"),
        format!("ftp://user:{SECRET}@127.0.0.1:0"),
        format!("user:{SECRET}@127.0.0.1:0"),
        format!("127.0.0.1:0?session={SECRET}"),
        format!("http://user:{SECRET}/?#@127.0.0.1:0"),
        format!("http://127.0.0.1:0/?to=a@b&session={SECRET}"),
    ] {
        let error = Endpoints::new([url]).unwrap_err();
        assert_discreet(&error);
        assert_discreet(&error.to_string());
    }
}

#[tokio::test]
async fn what_hooks_are_given_prints_no_secret() {
    let printed = Arc::new(Mutex::new(Vec::new()));
    let printer = |hook: &'static str| {
        let printed = printed.clone();
        move |value: &dyn Debug| printed.lock().unwrap().push((hook, format!("{value:?}")))
    };
    let hooks = ["body_reader", "format", "judge", "on_fault", "on_transition"];
    let [body_reader, format, judge, on_fault, on_transition] = hooks.map(printer);

    let breaker = Breaker::builder()
        .consecutive_failures(1)
        .on_transition(move |transition| on_transition(transition))
        .judge(move |outcome| {
            judge(outcome);
            None
        });
    let tenants = KeyedBreakers::new(breaker.build().unwrap());
    let upstream = UpstreamLayer::builder("api")
        .breaker(BreakerLayer::keyed(tenants.clone(), |head| head.headers[AUTHORIZATION].clone()))
        .preserve_header("set-cookie")
        .body_reader(move |reply| {
            body_reader(reply);
            None
        })
        .build();
    let errors = FaultLayer::builder()
        .detail(Detail::Full)
        .keep_header(AUTHORIZATION)
        .on_fault(move |fault, request| {
            on_fault(&(fault, request));
            None
        })
        .format(Format::custom(move |view| {
            format(view);
            Formatted::new("text/plain", "failed")
        }))
        .build();

    let Ok(response) = errors.layer(upstream.layer(CLIENT)).oneshot(request()).await;
    http_body_util::BodyExt::collect(response).await.unwrap();

    let printed = printed.lock().unwrap();
    for hook in hooks {
        assert!(printed.iter().any(|(ran, _)| *ran == hook), "{hook} did not run");
    }
    assert_discreet(&*printed);
    assert_discreet(&(errors, upstream, tenants));
}
