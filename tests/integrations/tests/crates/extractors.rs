//! Multipart errors and axum-extra's rejections, whose types the library does not name.

use axum::{
    Router,
    extract::{DefaultBodyLimit, FromRequest, Request},
    response::{IntoResponse, Response},
};
use axum_extra::{
    TypedHeader,
    extract::{Form, JsonDeserializer, Query},
    headers::{Authorization, authorization::Bearer},
};
use serde_json::json;
use tower_faultline::{Detail, Fault, FaultLayer, HandlerError};

use crate::support::{send, serve};

#[derive(serde::Deserialize)]
#[expect(dead_code)]
struct Page {
    size: Vec<u32>,
}

/// Answers with the error itself, or with its fault where the request has an `x-as` header.
async fn extract(request: Request) -> Response {
    let way = request.headers().get("x-as").cloned();
    macro_rules! attempt {
        ($result:expr) => {
            match ($result, way.as_ref().map(|way| way.as_bytes())) {
                (Ok(value), _) => value,
                (Err(error), None) => return error.into_response(),
                (Err(error), Some(b"fault")) => return Fault::from_error(error).into_response(),
                (Err(error), Some(_)) => {
                    let report = anyhow::Error::from(error).context("reading");
                    return HandlerError::from(report).into_response();
                }
            }
        };
    }
    macro_rules! upload {
        ($multipart:ty) => {{
            let mut parts = attempt!(<$multipart>::from_request(request, &()).await);
            while let Some(field) = attempt!(parts.next_field().await) {
                attempt!(field.bytes().await);
            }
        }};
    }
    match request.uri().path() {
        "/multipart" => upload!(axum::extract::Multipart),
        "/extra-multipart" => upload!(axum_extra::extract::Multipart),
        "/query" => _ = attempt!(Query::<Page>::from_request(request, &()).await),
        "/form" => _ = attempt!(Form::<Page>::from_request(request, &()).await),
        "/json" => {
            let json = attempt!(JsonDeserializer::<Page>::from_request(request, &()).await);
            attempt!(json.deserialize());
        }
        _ => _ = attempt!(TypedHeader::<Authorization<Bearer>>::from_request(request, &()).await),
    }
    ().into_response()
}

fn app() -> Router {
    Router::new().fallback(extract).layer(DefaultBodyLimit::max(200))
}

#[tokio::test]
async fn each_rejection_keeps_its_own_status_and_text_and_logs_no_input() {
    const PARTS: (&str, &str) = ("content-type", "multipart/form-data; boundary=X");
    const FORM: (&str, &str) = ("content-type", "application/x-www-form-urlencoded");
    const JSON: (&str, &str) = ("content-type", "application/json");
    let part = "--X\r\ncontent-disposition: form-data; name=\"a\"\r\n\r\n";
    let large = format!("{part}{}\r\n--X--\r\n", "a".repeat(300));
    let mut cases = vec![
        ("/query?size=hunter2", JSON, "", 400),
        ("/form", FORM, "size=hunter2", 422),
        ("/form", JSON, "{}", 415),
        ("/form", FORM, &large, 413),
        ("/json", JSON, r#"{"size":"hunter2"}"#, 422),
        ("/json", JSON, "hunter2", 400),
        ("/json", FORM, "{}", 415),
        ("/header", JSON, "", 400),
        ("/header", ("authorization", "hunter2"), "", 400),
    ];
    for path in ["/multipart", "/extra-multipart"] {
        cases.extend([
            (path, JSON, "", 400),
            (path, PARTS, "hunter2", 400),
            (path, PARTS, part, 400),
            (path, PARTS, "--X\r\nhunter2 \x01: a\r\n\r\n", 400),
            (path, PARTS, &large, 413),
        ]);
    }
    let errors = FaultLayer::builder().detail(Detail::Full).on_fault(|fault, _| {
        Some(fault.clone().with_extension("original", fault.rejection()?.text()))
    });
    let (bare, layered) = (serve(app()).await, serve(app().layer(errors.build())).await);
    for (path, (name, value), body, status) in cases {
        let line = format!("POST {path}");
        let own = send(bare.request(&line, "").header(name, value).body(body.to_owned())).await;
        assert_eq!(own.status, status, "{path} {body}");
        for way in ["fault", "anyhow"] {
            let request = layered.request(&line, "").header(name, value).header("x-as", way);
            let reply = send(request.body(body.to_owned())).await;
            assert_eq!((reply.status, &reply.json()["original"]), (status, &json!(own.text)));
            assert!(!reply.json()["cause"].to_string().contains("hunter2"), "{reply:?}");
        }
    }
}

#[tokio::test]
async fn a_typed_header_and_a_repeated_parameter_are_named() {
    let server = serve(app().layer(FaultLayer::new())).await;
    let expected = json!([{"header": "authorization", "detail": "authorization is required"}]);
    assert_eq!(server.ask("GET /header", "").await.json()["errors"], expected);
    let reply = send(server.request("GET /header", "").header("authorization", "x")).await;
    assert_eq!(reply.json()["errors"][0]["detail"], "authorization: is not valid");
    assert_eq!(server.ask("GET /query?size=1&size=x", "").await.json()["param"], "size[1]");
}
