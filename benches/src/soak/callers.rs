//! A healthy upstream, and callers who misbehave in every way open to them. None may open the breaker.

use std::{
    collections::BTreeMap,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use axum::{
    Router,
    body::Body,
    extract::Request,
    response::{IntoResponse, Response},
};
use futures_util::{StreamExt, stream};
use http::{StatusCode, header};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
    task::JoinSet,
    time::{sleep, timeout},
};
use tower::Layer;
use tower_faultline::{BoxError, Breaker, Endpoints, FaultLayer, Protocol, UpstreamLayer};

use crate::{client, serve};

const CALLERS: u64 = 16;
const LIMIT: usize = 16 * 1024;
const EVENT: &str = "data: {\"choices\":[{\"index\":0,\"delta\":{\"content\":\"hi\"}}]}\n\n";

/// What a caller does once it has written its bytes.
#[derive(Clone, Copy, PartialEq)]
enum Then {
    Read,
    StopSending,
    Leave,
}

/// The request line, more headers, and how many bytes of body are really sent.
const TRICKS: &[(&str, &str, &str, usize, Then)] = &[
    ("a plain call", "GET / HTTP/1.1", "", 0, Then::Read),
    ("an unknown method", "BREW / HTTP/1.1", "", 0, Then::Read),
    ("a tunnel", "CONNECT a.test:443 HTTP/1.1", "", 0, Then::Read),
    ("no path", "OPTIONS * HTTP/1.1", "", 0, Then::Read),
    ("a whole URL", "GET http://a.test/%zz/../x?%00 HTTP/1.1", "", 0, Then::Read),
    ("an old version", "GET /feed HTTP/1.0", "", 0, Then::Read),
    ("a HEAD with a body", "HEAD / HTTP/1.1", "content-length: 5\r\n", 5, Then::Read),
    ("an upgrade", "GET / HTTP/1.1", "connection: upgrade\r\nupgrade: odd\r\n", 0, Then::Read),
    ("a huge header", "GET / HTTP/1.1", "cookie: PADDING\r\n", 0, Then::Read),
    ("a huge path", "GET /PADDING HTTP/1.1", "", 0, Then::Read),
    ("a false gRPC call", "POST / HTTP/1.1", "content-type: application/grpc\r\n", 0, Then::Read),
    ("an unknown coding", "POST / HTTP/1.1", "transfer-encoding: br, chunked\r\n", 0, Then::Read),
    ("a bad chunk", "POST / HTTP/1.1", "transfer-encoding: chunked\r\n", 9, Then::Read),
    ("half an upload", "POST / HTTP/1.1", "content-length: 99\r\n", 9, Then::StopSending),
    ("an abandoned upload", "POST / HTTP/1.1", "content-length: 99\r\n", 9, Then::Leave),
    ("a large upload", "POST / HTTP/1.1", "content-length: 8000000\r\n", 200_000, Then::Read),
    (
        "an expectation",
        "POST / HTTP/1.1",
        "content-length: 8000000\r\nexpect: 100-continue\r\n",
        0,
        Then::Read,
    ),
    ("a long prompt", "POST /prompt HTTP/1.1", "content-length: 9\r\n", 9, Then::Read),
    ("leaving a feed", "GET /feed HTTP/1.1", "", 0, Then::Read),
    ("leaving at once", "GET /feed HTTP/1.1", "", 0, Then::Leave),
];

#[derive(Debug)]
pub struct Report {
    /// How often each trick got each status.
    pub outcomes: BTreeMap<String, u64>,
    /// The calls that the breaker counted against the upstream.
    pub failures: u64,
}

/// Fails if the breaker changes its state.
pub async fn run(calls: u64, seed: u64) -> Result<Report, BoxError> {
    let transitions = Arc::new(AtomicU64::new(0));
    let seen = transitions.clone();
    let breaker =
        Breaker::builder().window_time(Duration::from_secs(86_400)).on_transition(move |_| {
            seen.fetch_add(1, Relaxed);
        });
    let breaker = breaker.build()?;
    let upstream = UpstreamLayer::builder("healthy")
        .endpoints(Endpoints::new([serve(Router::new().fallback(healthy)).await])?)
        .timeout(Duration::from_secs(30))
        .breaker(breaker.clone())
        .stream(Protocol::OpenAiChat);
    let gateway = Router::new().fallback_service(upstream.build().layer(client(false)));
    let address = serve(gateway.layer(FaultLayer::new())).await.replace("http://", "");

    let (next, mut callers) = (Arc::new(AtomicU64::new(0)), JoinSet::new());
    for index in 0..CALLERS {
        let (next, address) = (next.clone(), address.clone());
        callers.spawn(async move {
            let (mut outcomes, mut random) =
                (BTreeMap::new(), fastrand::Rng::with_seed(seed ^ index << 32));
            while next.fetch_add(1, Relaxed) < calls {
                // A run of the same trick is what could open a breaker.
                let trick = (next.load(Relaxed) / 100 + u64::from(random.u8(..20) == 0)) as usize
                    % TRICKS.len();
                let outcome =
                    timeout(Duration::from_secs(30), call(&address, trick, &mut random)).await;
                let name = TRICKS[trick].0;
                *outcomes
                    .entry(format!("{name}: {}", outcome.map_err(|_| format!("{name} hung"))??))
                    .or_default() += 1;
            }
            Ok::<BTreeMap<String, u64>, BoxError>(outcomes)
        });
    }
    let mut outcomes = BTreeMap::new();
    while let Some(finished) = callers.join_next().await {
        for (outcome, count) in finished?? {
            *outcomes.entry(outcome).or_default() += count;
        }
    }
    let report = Report { outcomes, failures: breaker.counts().failures() };
    match transitions.load(Relaxed) {
        0 => Ok(report),
        _ => Err(format!("the breaker opened: {report:#?}").into()),
    }
}

/// The status of the reply, if one was read.
async fn call(address: &str, trick: usize, random: &mut fastrand::Rng) -> Result<String, BoxError> {
    let (_, line, headers, sent, then) = TRICKS[trick];
    let head = format!("{line}\r\nhost: a.test\r\n{headers}\r\n{}", "z".repeat(sent));
    let mut socket = TcpStream::connect(address).await?;
    // A reset leaves no port waiting, of which there are too few for this many calls.
    socket.set_zero_linger()?;
    let _ = socket.write_all(head.replace("PADDING", &"x".repeat(2 * LIMIT)).as_bytes()).await;
    if then != Then::Read {
        sleep(Duration::from_micros(random.u64(..1500))).await;
    }
    match then {
        Then::Leave => return Ok("left".into()),
        Then::StopSending => drop(socket.shutdown().await),
        Then::Read => {}
    }
    let mut start = [0; 12];
    Ok(match socket.read_exact(&mut start).await {
        Ok(_) => String::from_utf8_lossy(&start[9..]).into_owned(),
        Err(_) => "no reply".into(),
    })
}

/// Refuses what real servers refuse, and closes without reading the rest, as they do.
async fn healthy(request: Request) -> Response {
    let (head, body) = request.into_parts();
    let refuse = |status: StatusCode| (status, [(header::CONNECTION, "close")]).into_response();
    let header = |name| head.headers.get(name).and_then(|value| value.to_str().ok());
    if !["GET", "HEAD", "POST"].contains(&head.method.as_str())
        || header(header::TRANSFER_ENCODING).is_some_and(|codings| codings != "chunked")
    {
        return refuse(StatusCode::NOT_IMPLEMENTED);
    }
    if header(header::CONTENT_LENGTH)
        .is_some_and(|length| length.parse().is_ok_and(|n: usize| n > LIMIT))
    {
        return refuse(StatusCode::PAYLOAD_TOO_LARGE);
    }
    if header(header::COOKIE).unwrap_or(head.uri.path()).len() > LIMIT {
        return refuse(StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE);
    }
    match (axum::body::to_bytes(body, LIMIT).await, head.uri.path()) {
        // As many applications do when an upload breaks.
        (Err(_), _) => refuse(StatusCode::INTERNAL_SERVER_ERROR),
        (_, "/prompt") => {
            let error = r#"{"error":{"message":"too long","code":"context_length_exceeded"}}"#;
            (StatusCode::INTERNAL_SERVER_ERROR, error).into_response()
        }
        (_, "/feed") => {
            let events = stream::iter([Ok::<_, BoxError>(EVENT)]).chain(stream::pending());
            ([(header::CONTENT_TYPE, "text/event-stream")], Body::from_stream(events))
                .into_response()
        }
        _ => "fine".into_response(),
    }
}
