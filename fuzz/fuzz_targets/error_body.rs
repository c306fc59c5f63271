#![no_main]

use http::{HeaderMap, HeaderValue, StatusCode};
use tower_faultline_classify::Reader;
use tower_faultline_core::rejection;

const ENCODINGS: [&str; 8] = ["", "", "", "gzip", "deflate", "br", "zstd", "gzip, br"];
const TYPES: [&str; 4] =
    ["application/json", "text/plain; charset=shift_jis", "text/xml; charset=utf-16", "text/html"];
const STATUSES: [StatusCode; 3] =
    [StatusCode::BAD_REQUEST, StatusCode::TOO_MANY_REQUESTS, StatusCode::SERVICE_UNAVAILABLE];

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&mode, body)) = input.split_last() else { return };
    let mut headers = HeaderMap::new();
    headers.insert("content-encoding", HeaderValue::from_static(ENCODINGS[usize::from(mode & 7)]));
    headers.insert("content-type", HeaderValue::from_static(TYPES[usize::from(mode >> 3 & 3)]));
    let (status, endpoint) = (STATUSES[body.len() % STATUSES.len()], Some("10.0.0.1:80"));
    let keep_members = mode & 128 == 0;
    let reader = Reader { keep_members, conceal_5xx: !keep_members, ..Reader::default() };

    let fault = reader.read_reply(status, &headers, body, mode & 32 == 0, endpoint);
    assert_eq!(fault.status(), status);
    let hidden = reader.error_in_success(&headers, body, endpoint);
    let event = reader.error_in_event(body, mode & 64 == 0, endpoint);
    let own = rejection::from_text(StatusCode::BAD_REQUEST, &String::from_utf8_lossy(body));
    for fault in [fault, own].into_iter().chain(hidden).chain(event) {
        assert!(fault.status().as_u16() >= 400);
        assert!(fault.message().unwrap_or_default().chars().count() <= 1024);
        let fields = fault.extension("errors").and_then(|errors| errors.as_array());
        assert!(fields.is_none_or(|fields| matches!(fields.len(), 1..=100)));
        assert!(fault.extensions().count() <= 32);
    }
});
