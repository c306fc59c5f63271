//! Each limit of docs/limits.md at ten times its size, under a cap on memory.

use std::{error::Error, fmt, iter};

use futures_util::stream;
use tokio::time::{Instant, sleep};

use crate::support::*;

const KIB: usize = 1 << 10;
const MIB: usize = 1 << 20;

/// Runs `work` on a paused clock, and fails if it ever holds `cap` bytes.
#[track_caller]
fn capped<T>(cap: usize, work: impl Future<Output = T>) -> T {
    let runtime =
        tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build();
    let mut output = None;
    let used = allocation_counter::measure(|| output = Some(runtime.unwrap().block_on(work)));
    assert!(used.bytes_max < cap as u64, "it held {} bytes", used.bytes_max);
    output.unwrap()
}

/// `head`, `length` letters and `tail`, made as they are read.
fn padded(head: &'static str, length: usize, tail: &'static str) -> Body {
    let padding = (0..length / (4 * KIB)).map(|_| Bytes::from(vec![b'x'; 4 * KIB]));
    let pieces = iter::once(head.into()).chain(padding).chain([tail.into()]);
    Body::from_stream(stream::iter(pieces.map(Ok::<Bytes, BoxError>)))
}

/// Reads a body without keeping it.
async fn length(body: impl http_body::Body<Data = Bytes, Error: fmt::Debug>) -> usize {
    let (mut body, mut length) = (std::pin::pin!(body), 0);
    while let Some(frame) = body.frame().await {
        length += frame.unwrap().data_ref().map_or(0, Bytes::len);
    }
    length
}

async fn through(layer: UpstreamLayerBuilder, answer: Answer) -> Reply {
    ask(&wrap(layer, &Fake::once(answer)), bare("GET")).await
}

async fn failing(errors: FaultLayerBuilder, request: Request<Body>) -> Reply {
    ask_with(errors, &wrap(api(), &Fake::refusing()), request).await
}

fn chars(value: &Value) -> usize {
    value.as_str().map_or(0, |text| text.chars().count())
}

#[test]
fn request_headers() {
    let request = request("GET", "/", &[("cookie", &"x".repeat(320 * KIB))], ());
    let errors = FaultLayer::builder().max_request_headers_bytes(32 * KIB);
    assert_fault(&capped(64 * KIB, failing(errors, request)), 431, "request_headers_too_large");
}

#[test]
fn an_error_body_on_either_layer() {
    let body = || padded(r#"{"error":{"message":""#, 640 * KIB, r#""}}"#);
    let theirs = capped(400 * KIB, through(api(), reply(429, &[("retry-after", "7")], body())));
    assert_eq!((theirs.status.as_u16(), theirs.header("retry-after")), (429, Some("7")));

    let own = Fake::once(reply(400, &[("content-type", "text/plain")], body()));
    let own = own.map_err(|error| panic!("{error}"));
    let own = capped(400 * KIB, ask(&own, bare("GET")));
    assert_eq!((own.status.as_u16(), chars(&own.json()["detail"])), (400, 1024));
}

#[test]
fn a_message_a_code_a_param_and_a_summary() {
    let words = |length: usize| "word ".repeat(length / 5);
    let error = json!({"message": words(10_240), "code": words(2560), "param": words(2560)});
    let document = json!({ "error": error }).to_string();
    let said = capped(256 * KIB, through(api(), reply(400, &[], document))).json();
    assert_eq!(chars(&said["detail"]), 1024);
    assert!(chars(&said["code"]) <= 256 && chars(&said["param"]) <= 256, "{said}");

    let said = capped(256 * KIB, through(api(), reply(500, &[], words(2560)))).json();
    assert!((200..=256).contains(&chars(&said["detail"])), "{said}");
}

#[test]
fn nesting_and_stacked_codings() {
    let json = format!("{}1{}", r#"{"error":"#.repeat(640), "}".repeat(640));
    let xml = format!("{}{}", "<Error>".repeat(320), "</Error>".repeat(320));
    let codings = ["gzip"; 40].join(", ");
    let coded = [("content-encoding", &*codings)];
    for (headers, body) in [(&[][..], json), (&[], xml), (&coded, "\x1f".into())] {
        assert_eq!(capped(256 * KIB, through(api(), reply(503, headers, body))).status, 503);
    }
}

#[test]
fn a_chain_of_errors() {
    #[derive(Debug)]
    struct Link(usize, Option<Box<Link>>);
    impl fmt::Display for Link {
        fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            write!(f, "link {} {}", self.0, "word ".repeat(26))
        }
    }
    impl Error for Link {
        fn source(&self) -> Option<&(dyn Error + 'static)> {
            self.1.as_ref().map(|link| &**link as _)
        }
    }
    let chain = (1..320).fold(Link(0, None), |inner, n| Link(n, Some(inner.into())));
    let app = wrap(api(), &Fake::once(Err(chain.into())));
    let errors = FaultLayer::builder().detail(Detail::Full);
    let said = capped(128 * KIB, ask_with(errors, &app, bare("GET"))).json();
    assert_eq!(chars(&said["cause"]), 4096);
}

#[test]
fn a_path_in_the_log() {
    let (log, path) = (Log::capture(), "/word".repeat(2048));
    capped(256 * KIB, failing(FaultLayer::builder(), request("GET", &path, &[], ())));
    assert_eq!(chars(&log.faults()[0]["url.path"]), 1024);
}

#[test]
fn media_ranges() {
    let accept = format!("{}text/html", "image/png, ".repeat(640));
    let request = request("GET", "/", &[("accept", &accept)], ());
    let reply = capped(64 * KIB, failing(FaultLayer::builder().negotiate(true), request));
    assert_eq!(reply.header("content-type"), Some("application/problem+json"));
}

#[test]
fn a_grpc_message() {
    let refuse = tower::service_fn(async |_| {
        let fault = Fault::conflict().with_message("word.".repeat(1024));
        Ok(axum::response::IntoResponse::into_response(fault))
    });
    let request = request("POST", "/", &[("content-type", "application/grpc")], ());
    let reply = capped(64 * KIB, ask(&refuse, request));
    assert!((500..=530).contains(&reply.header("grpc-message").unwrap().len()));
}

#[test]
fn json_rpc_ids() {
    let call = |cap, body: Body| {
        let errors = FaultLayer::builder().format(Format::JsonRpc);
        capped(cap, failing(errors, request("POST", "/", &[], body))).json()
    };
    let late = padded(r#"{"jsonrpc":"2.0","method":"m","params":""#, 40 * MIB, r#"","id":7}"#);
    assert_eq!(call(128 * KIB, late)["id"], Value::Null);

    let with_id = |id: Value| json!({"jsonrpc": "2.0", "method": "m", "id": id});
    let long = with_id("x".repeat(2560).into()).to_string();
    assert_eq!(call(128 * KIB, long.into())["id"], Value::Null);

    let batch: Value = (0..2560).map(|id| with_id(id.into())).collect();
    assert_eq!(call(512 * KIB, batch.to_string().into()).as_array().unwrap().len(), 256);
}

#[test]
fn one_event() {
    let event = padded("data: ", 40 * MIB, "\n\ndata: [DONE]\n\n");
    let app = wrap(api().stream(Protocol::OpenAiChat), &Fake::once(events(event)));
    let passed = capped(16 * MIB, async {
        let Ok(response) = FaultLayer::new().layer(app).oneshot(bare("GET")).await;
        length(response).await
    });
    assert_eq!(passed, 40 * MIB + 22);
}

#[test]
fn chat_choices() {
    let choice =
        |n| format!("data: {}\n\n", json!({"choices": [{"index": n, "finish_reason": "stop"}]}));
    let sent: String = (0..1280).map(choice).collect();
    let reply =
        capped(512 * KIB, through(api().stream(Protocol::OpenAiChat), events(sent.clone())));
    assert_eq!((reply.text(), reply.aborted), (sent, false));
}

#[test]
fn a_replayed_body() {
    let count = Fake::raw(async |_, request| {
        reply(503, &[], json!({"message": length(request).await.to_string()}).to_string())
    });
    let list = Failover::builder().upstream(wrap(api().retry(RetryPolicy::new()), &count));
    let list = list.upstream(named("spare", &count)).build();
    let reply = capped(3 * MIB, ask(&list, request("PUT", "/", &[], padded("", 10 * MIB, ""))));
    assert_eq!((&reply.json()["detail"], count.calls()), (&json!((10 * MIB).to_string()), 1));
}

#[test]
fn a_merged_reply_and_request() {
    let large = Fake::new(|_| reply(200, &[], padded(r#"{"b":""#, 40 * MIB, r#""}"#)));
    let merge = Merge::builder().upstream(named("a", &Fake::always(200, r#"{"a":1}"#)));
    let merge = merge.upstream(named("b", &large)).build();
    assert_eq!(capped(16 * MIB, ask(&merge, bare("GET"))).json(), json!({"a": 1}));

    let upload = request("POST", "/", &[], padded("", 10 * MIB, ""));
    assert_eq!(capped(4 * MIB, ask(&merge, upload)).status, 413);
}

#[test]
fn breaker_keys_window_and_probes() {
    let breakers = KeyedBreakers::<u32>::new(Breaker::new());
    capped(4 * MIB, async { (0..10_240).for_each(|key| drop(breakers.get(&key))) });
    assert!(breakers.entries().len() <= 1024);

    for table in ["window_calls = 1000000", "probes = 10000"] {
        let refused = toml::from_str::<Breaker>(table).unwrap_err().to_string();
        assert!(!refused.contains("unknown") && refused.contains("000"), "{refused}");
    }
}

#[test]
fn reading_another_services_error() {
    let body = padded(r#"{"detail":""#, 640 * KIB, r#""}"#);
    let fault = capped(400 * KIB, read_fault(reply(409, &[], body).unwrap()));
    assert_eq!(fault.unwrap().status(), 409);
}

/// The status, and how many seconds it took to come.
fn timed(errors: FaultLayerBuilder, app: impl App) -> (u16, u64) {
    capped(256 * KIB, async {
        let started = Instant::now();
        let Ok(response) = errors.build().layer(app).oneshot(bare("GET")).await;
        (response.status().as_u16(), started.elapsed().as_secs())
    })
}

/// An upstream that keeps its body back for this long.
fn late(seconds: u32, answer: fn(Body) -> Answer) -> Fake {
    Fake::new(move |_| {
        answer(Body::from_stream(stream::once(async move {
            sleep(seconds * SECOND).await;
            Ok::<_, BoxError>("{}")
        })))
    })
}

#[test]
fn waits() {
    let plain = FaultLayer::builder;
    assert_eq!(timed(plain(), wrap(api().timeout(SECOND), &Fake::hanging())), (504, 1));
    assert_eq!(timed(plain(), wrap(api(), &late(50, |body| reply(429, &[], body)))), (429, 5));

    let promoting = api().stream(StreamPolicy::new().promote_first_error(true));
    assert_eq!(timed(plain(), wrap(promoting, &late(100, events))), (200, 10));

    let merge = Merge::builder().upstream(named("a", &late(300, |body| reply(200, &[], body))));
    assert_eq!(timed(plain(), merge.build()), (500, 30));

    let busy = Fake::new(|_| reply(503, &[("retry-after", "100")], ""));
    assert_eq!(timed(plain(), wrap(api().retry(RetryPolicy::new()), &busy)), (503, 0));

    let slow = plain().error_handler(async |_, _| {
        sleep(50 * SECOND).await;
        None::<Response<Body>>
    });
    assert_eq!(timed(slow, wrap(api(), &Fake::refusing())), (500, 5));
}
