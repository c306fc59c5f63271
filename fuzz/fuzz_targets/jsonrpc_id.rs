#![no_main]

use serde_json::Value;
use tower_faultline_problem::request_ids::Scanner;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let (mut whole, mut chunked) = (Scanner::new(usize::MAX), Scanner::new(usize::MAX));
    whole.feed(input);
    input.chunks(input.len() % 7 + 1).for_each(|chunk| chunked.feed(chunk));
    let found = whole.ids();
    assert_eq!(found, chunked.ids());

    // Each is written into a reply as it is.
    let ids: Vec<Value> = found.ids.iter().map(|id| serde_json::from_str(id).unwrap()).collect();
    assert!(ids.iter().all(|id| id.is_string() || id.is_number()));

    // Written out again, a document has no duplicate keys, about which parsers differ.
    if let Ok(document @ Value::Object(_)) = serde_json::from_slice(input) {
        let mut scanner = Scanner::new(usize::MAX);
        scanner.feed(document.to_string().as_bytes());
        let id = document.get("method").and(document.get("id"));
        let id = id.filter(|id| id.is_string() || id.is_number()).map(Value::to_string);
        assert_eq!(scanner.ids().ids.pop(), id.filter(|id| id.len() <= 256));
    }
});
