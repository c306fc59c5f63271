use axum::{Router, routing};

use crate::support::*;

fn failing() -> Fake {
    Fake::new(|_| events(format!("{CHUNK}{OVERLOADED}")))
}

fn minimal() -> FaultLayerBuilder {
    FaultLayer::builder().detail(Detail::Minimal)
}

#[track_caller]
fn assert_replaced(reply: &Reply, log: &Log) {
    assert!(error_event(reply, CHUNK)["error"]["message"].is_string());
    assert!(!reply.text().contains("shard"), "{}", reply.text());
    assert_eq!(log.faults().len(), 1, "{}", log.text());
}

#[tokio::test]
async fn it_is_forwarded_as_it_is_logged_once_and_counted() {
    for client in versions() {
        for protocol in [Protocol::OpenAiChat, Protocol::OpenAiResponses, Protocol::Anthropic] {
            let (log, breaker) = (Log::capture(), Breaker::new());
            let upstream =
                failing().behind(api().stream(protocol).breaker(breaker.clone()), &client).await;
            let reply = Gateway::new(FaultLayer::new().layer(upstream), &client).await.get().await;
            assert_eq!((reply.text(), reply.aborted), (format!("{CHUNK}{OVERLOADED}"), false));
            assert_eq!((log.faults().len(), tally(&breaker)), (1, (1, 1)));
        }
    }
}

#[tokio::test]
async fn with_no_protocol_it_is_only_data() {
    let (log, breaker) = (Log::capture(), Breaker::new());
    let upstream = wrap(api().on_error(OnError::Hide).breaker(breaker.clone()), &failing());
    assert_eq!(ask(&upstream, bare("GET")).await.text(), format!("{CHUNK}{OVERLOADED}"));
    assert_eq!((log.faults().len(), tally(&breaker)), (0, (1, 0)));
}

#[tokio::test]
async fn ours_replaces_it_under_hide_and_at_minimal() {
    for client in versions() {
        for (errors, on_error) in
            [(FaultLayer::builder(), OnError::Hide), (minimal(), OnError::PassThrough)]
        {
            let (log, breaker) = (Log::capture(), Breaker::new());
            let layer =
                api().on_error(on_error).stream(Protocol::Anthropic).breaker(breaker.clone());
            let gateway =
                Gateway::with(errors, failing().behind(layer, &client).await, &client).await;
            assert_replaced(&gateway.get().await, &log);
            assert_eq!(tally(&breaker), (1, 1));
        }
    }
}

#[tokio::test]
async fn a_listener_at_minimal_replaces_it_whatever_its_routes_do() {
    for client in versions() {
        let upstream = failing().behind(api().stream(Protocol::Anthropic), &client).await;
        let own = upstream.clone();
        let rebuild = routing::get(move |request: Request<Body>| async move {
            let Ok(response) = own.oneshot(request).await;
            ([("content-type", "text/event-stream")], Body::new(response.into_body()))
        });
        let app = Router::new()
            .route_service("/layered", upstream)
            .route("/rebuilt", rebuild)
            .layer(FaultLayer::builder().format(Format::OpenAi).detail(Detail::Full).build());
        let public = Gateway::with(minimal(), app.clone(), &client).await;
        let private = Gateway::new(app, &client).await;
        for path in ["/layered", "/rebuilt"] {
            let log = Log::capture();
            assert_replaced(&public.send(request("GET", path, &[], ())).await, &log);
            let log = Log::capture();
            let reply = private.send(request("GET", path, &[], ())).await;
            assert_eq!((reply.text(), log.faults().len()), (format!("{CHUNK}{OVERLOADED}"), 1));
        }
    }
}

#[tokio::test]
async fn a_bare_error_document_gives_our_event_its_words_unless_they_are_hidden() {
    let document = r#"{"error":{"message":"shard seven is full","code":"busy"}}"#;
    let fake = Fake::new(move |_| events(format!("{CHUNK}{document}")));
    let layer = api().stream(Protocol::OpenAiChat);
    let error = &error_event(&ask(&wrap(layer.clone(), &fake), bare("GET")).await, CHUNK)["error"];
    assert_eq!(
        (&error["message"], &error["code"]),
        (&json!("shard seven is full"), &json!("busy"))
    );
    let log = Log::capture();
    assert_replaced(&ask(&wrap(layer.on_error(OnError::Hide), &fake), bare("GET")).await, &log);
}

#[tokio::test]
async fn an_error_that_we_word_from_a_stream_does_not_name_the_endpoint() {
    let said = r#"{"error":{"message":"cannot reach 10.0.1.14:8080"}}"#;
    let chat = || StreamPolicy::from(Protocol::OpenAiChat);
    for (policy, stream) in [
        (chat().promote_first_error(true), format!("data: {said}\n\n")),
        (chat(), format!("{CHUNK}{said}")),
    ] {
        let fake = Fake::new(move |_| events(stream.clone()));
        let at = || api().endpoints(Endpoints::new(["http://10.0.1.14:8080"]).unwrap());
        for (errors, upstream) in [
            (FaultLayer::builder(), at().stream(policy.clone())),
            (FaultLayer::builder().stream(policy.clone()), at()),
            (FaultLayer::builder().stream(policy.clone()), at().stream(StreamPolicy::new())),
        ] {
            let text = ask_with(errors, &wrap(upstream, &fake), bare("GET")).await.text();
            assert!(text.contains("cannot reach [upstream]"), "{text}");
        }
    }
}
