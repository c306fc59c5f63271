#![no_main]

use tower_faultline_problem::summary::request_info;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut request = http::Request::new(String::new());
    let names = ["traceparent", "x-request-id", "x-trace-id", "content-type"];
    for (name, value) in names.into_iter().zip(input.split(|byte| *byte == b'\n')) {
        if let Ok(value) = http::HeaderValue::from_bytes(value) {
            request.headers_mut().insert(name, value);
        }
    }
    let info = request_info(&request);
    let id = info.trace_id();
    assert!((1..=128).contains(&id.len()));
    assert!(id.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._:-".contains(&byte)));
    assert_eq!(info.clone().trace_id(), id);
});
