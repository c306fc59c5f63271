//! One router on two listeners.

use axum::Router;
use serde_json::json;
use tower::Layer;
use tower_faultline::{Detail, Format, Preset};
use tower_faultline_tests::{client, dead_port};

use crate::support::*;

#[tokio::test]
async fn each_listener_has_its_detail_and_one_route_has_its_format() {
    let dead = dead_port();
    let upstream = api(&dead).build().layer(client());
    let chat = errors().format(Format::OpenAi).detail(Detail::Full).build();
    let app = Router::new()
        .route_service("/chat", chat.layer(upstream.clone()))
        .route_service("/widgets", upstream)
        .layer(errors().build());
    let public = listener(errors().detail(Detail::Minimal), app.clone()).await;
    let internal = listener(errors().detail(Detail::Full), app).await;

    assert_eq!(
        ask_with(&format!("{public}/widgets"), &[]).await.json(),
        json!({"type": "about:blank", "title": "Bad Gateway", "status": 502, "kind": "connection_refused"})
    );
    assert_eq!(
        ask_with(&format!("{public}/chat"), &[]).await.json(),
        json!({"error": {"message": "Bad Gateway", "type": "upstream_request_error", "status": 502}})
    );
    for (path, object, message) in [("widgets", "", "detail"), ("chat", "/error", "message")] {
        let body = ask_with(&format!("{internal}/{path}"), &[]).await.json();
        let error = body.pointer(object).unwrap();
        assert_eq!(error[message], "upstream connection refused");
        assert_eq!(error["destination"], "api");
        assert_eq!(error["endpoint"], dead["http://".len()..]);
        assert!(error["cause"].as_str().unwrap().contains("refused"), "{body}");
    }
}

#[tokio::test]
async fn a_routes_preset_replaces_the_words_of_its_listeners() {
    let app = raising(tower_faultline::Fault::too_many_requests());
    let app = app.layer(errors().preset(Preset::Vrata).build());
    assert_eq!(
        ask(errors().preset(Preset::Dvara), app).await.json(),
        json!({"error": "too_many_requests", "status": 429, "message": "Too Many Requests"})
    );
}
