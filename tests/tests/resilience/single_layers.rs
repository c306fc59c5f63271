//! A stack of the single layers gives the same replies as the two composed ones.

use std::convert::Infallible;

use fastrand::Rng;
use tower::util::BoxCloneSyncService;
use tower_faultline::layers::*;

use crate::support::*;

type Stack = BoxCloneSyncService<Request<Body>, Response<BoxBody>, Infallible>;

fn boxed(app: impl App) -> Stack {
    Stack::new(app.map_response(|response| response.map(BoxBody::new)))
}

#[derive(Debug)]
struct Case {
    preset: Option<Preset>,
    format: Option<Format>,
    detail: Detail,
    on_error: Option<OnError>,
    protocol: Option<(Protocol, bool)>,
    retry: bool,
    endpoints: usize,
    breaker: bool,
    errors_in_success: bool,
}

fn maybe<T>(
    random: &mut Rng,
    choices: impl IntoIterator<Item = T, IntoIter: ExactSizeIterator>,
) -> Option<T> {
    random.choice(choices).filter(|_| random.bool())
}

impl Case {
    fn new(random: &mut Rng) -> Self {
        Self {
            preset: maybe(random, [Preset::Dvara, Preset::Vrata, Preset::KrakenD, Preset::Zuplo]),
            format: maybe(random, [Format::OpenAi, Format::Anthropic, Format::Flat, Format::Text]),
            detail: random.choice([Detail::Minimal, Detail::Standard, Detail::Full]).unwrap(),
            on_error: maybe(random, ON_ERRORS),
            protocol: maybe(
                random,
                [
                    (Protocol::OpenAiChat, false),
                    (Protocol::OpenAiChat, true),
                    (Protocol::Anthropic, true),
                ],
            ),
            retry: random.bool(),
            endpoints: random.usize(..3),
            breaker: random.bool(),
            errors_in_success: random.bool(),
        }
    }

    fn stream(&self) -> Option<StreamPolicy> {
        self.protocol
            .clone()
            .map(|(protocol, hold)| StreamPolicy::from(protocol).promote_first_error(hold))
    }

    fn retry(&self) -> Option<RetryPolicy> {
        self.retry.then(|| RetryPolicy::new().backoff(Duration::ZERO).attempt_timeout(4 * SECOND))
    }

    fn endpoints(&self) -> Option<Endpoints> {
        let urls = &["http://127.0.0.1:1/base", "http://127.0.0.1:2"][..self.endpoints];
        (!urls.is_empty()).then(|| Endpoints::new(urls).unwrap())
    }

    fn breaker(&self) -> Option<Breaker> {
        self.breaker.then(|| {
            Breaker::builder()
                .name("api")
                .consecutive_failures(3)
                .open_for(6 * SECOND)
                .build()
                .unwrap()
        })
    }

    fn composed(&self, fake: Fake) -> Stack {
        type Builder = UpstreamLayerBuilder;
        let mut upstream = api()
            .timeout(10 * SECOND)
            .body_idle_timeout(7 * SECOND)
            .preserve_header("x-quota")
            .max_message_chars(30)
            .errors_in_success(self.errors_in_success);
        upstream = self.preset.into_iter().fold(upstream, Builder::preset);
        upstream = self.on_error.into_iter().fold(upstream, Builder::on_error);
        upstream = self.stream().into_iter().fold(upstream, Builder::stream);
        upstream = self.retry().into_iter().fold(upstream, Builder::retry);
        upstream = self.endpoints().into_iter().fold(upstream, Builder::endpoints);
        upstream = self.breaker().into_iter().fold(upstream, Builder::breaker);
        let mut errors = FaultLayer::builder().detail(self.detail).max_request_headers_bytes(100);
        errors = self.preset.into_iter().fold(errors, FaultLayerBuilder::preset);
        errors = self.format.clone().into_iter().fold(errors, FaultLayerBuilder::format);
        boxed((errors.build(), upstream.build()).layer(fake))
    }

    fn stacked(&self, fake: Fake) -> Stack {
        let on_error =
            self.preset.map(Preset::on_error_layer).unwrap_or_default().max_message_chars(30);
        let on_error = self.on_error.into_iter().fold(on_error, OnErrorLayer::on_error);
        let classify = ClassifyLayer::new("api")
            .timeout(10 * SECOND)
            .body_idle_timeout(7 * SECOND)
            .errors_in_success(self.errors_in_success);
        let mut stack = boxed(classify.read_errors_like(&on_error).layer(fake));
        if let Some(policy) = self.stream() {
            stack = boxed(StreamCheckLayer::new(policy).read_errors_like(&on_error).layer(stack));
        }
        if let Some(endpoints) = self.endpoints() {
            let layer = EndpointsLayer::new("api", endpoints);
            stack =
                boxed(self.breaker().into_iter().fold(layer, EndpointsLayer::breaker).layer(stack));
        } else if let Some(breaker) = self.breaker() {
            stack = boxed(BreakerLayer::new(breaker).layer(stack));
        }
        if let Some(policy) = self.retry() {
            stack = boxed(
                RetryLayer::with_timeout(policy, 10 * SECOND).delegate_timeouts().layer(stack),
            );
        }
        stack =
            boxed((PreserveHeadersLayer::new().preserve_header("x-quota"), on_error).layer(stack));
        let problem =
            self.preset.map(Preset::problem_layer).unwrap_or_default().detail(self.detail);
        let problem = self.format.clone().into_iter().fold(problem, ProblemLayerBuilder::format);
        boxed((problem.build(), HeaderLimitLayer::new(100), SseLayer::new()).layer(stack))
    }
}

/// An upstream whose every answer follows from `seed` and the number of calls before it.
fn upstream(seed: u64) -> Fake {
    Fake::raw(move |call, _| async move {
        let mut random = Rng::with_seed(seed * 1000 + call as u64);
        let json = [
            ("content-type", "application/json"),
            ("x-quota", "0"),
            ("set-cookie", "a=1"),
            ("keep-alive", "5"),
        ];
        let status = random.choice([400, 404, 429, 500, 503]).unwrap();
        let silent = |first| {
            let (feed, body) = pipe(first);
            std::mem::forget(feed);
            body
        };
        match random.usize(..18) {
            0 => Err(std::io::Error::from(std::io::ErrorKind::ConnectionRefused).into()),
            1 => Err(connection_reset()),
            2 => std::future::pending().await,
            3 => std::panic::resume_unwind(Box::new("boom")),
            4 => reply(
                status,
                &json,
                r#"{"error":{"message":"the prompt is far too long for it","code":"context_length_exceeded"}}"#,
            ),
            5 => reply(status, &[("retry-after", "1")], "<h1>No</h1>"),
            6 => reply(status, &json, silent("{")),
            7 => Ok(axum::response::IntoResponse::into_response(Fault::forbidden())),
            8 => reply(200, &json, r#"{"error":{"message":"hidden","code":503}}"#),
            9 => reply(200, &json, breaking("{")),
            10 => reply(200, &[], silent("half")),
            11 => events([CHUNK, DONE].concat()),
            12 => events(CHUNK),
            13 => events(OVERLOADED),
            14 => events(breaking(CHUNK)),
            15 => reply(303, &[("location", "http://127.0.0.1:1/base/next")], ()),
            _ => reply(200, &json, "{}"),
        }
    })
}

/// All that the client and the log see of one call, apart from the time of day.
async fn observe(stack: &Stack, seed: u64) -> String {
    let (mut random, log, start) =
        (Rng::with_seed(seed), Log::capture(), tokio::time::Instant::now());
    let method = random.choice(["GET", "GET", "POST", "PUT", "HEAD"]).unwrap();
    let padding = "x".repeat(random.usize(..80));
    let body = if method.starts_with('P') { "data" } else { "" };
    let Ok(response) = stack
        .clone()
        .oneshot(request(method, "/a", &[("x-trace-id", "t-1"), ("x-pad", &padding)], body))
        .await;
    let Reply { status, headers, body, aborted, .. } = Reply::read(response).await;
    let mut headers: Vec<String> = headers.iter().map(|header| format!("{header:?}")).collect();
    headers.sort();
    let seen = format!(
        "{:?} {status} {headers:?} {} {aborted}\n{}",
        start.elapsed(),
        String::from_utf8_lossy(&body),
        log.text()
    );
    let pieces = seen.split(r#""timestamp":""#).enumerate();
    pieces
        .map(|(index, piece)| if index == 0 { piece } else { piece.split_once('"').unwrap().1 })
        .collect()
}

#[tokio::test(start_paused = true)]
async fn the_composed_layers_and_a_stack_of_the_single_ones_give_the_same_replies() {
    for seed in 0..200 {
        let case = Case::new(&mut Rng::with_seed(seed));
        let mut seen = Vec::new();
        for build in [Case::composed, Case::stacked] {
            let (stack, mut calls) = (build(&case, upstream(seed)), Vec::new());
            for call in 0..12 {
                calls.push(observe(&stack, seed * 100 + call).await);
            }
            seen.push(calls);
        }
        for (composed, stacked) in seen[0].iter().zip(&seen[1]) {
            assert!(composed == stacked, "seed {seed}: {case:?}\n{composed}\n{stacked}");
        }
    }
}
