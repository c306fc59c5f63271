#![no_main]

use tower_faultline_problem::{Format, negotiate::choose};

libfuzzer_sys::fuzz_target!(|accept: &str| {
    let lower = accept.to_ascii_lowercase();
    match choose(&Format::Problem, accept) {
        Format::Problem => {}
        Format::Html => assert!(lower.contains("text/html") || lower.contains("text/*")),
        Format::Text => assert!(lower.contains("text/plain") || lower.contains("text/*")),
        Format::Xml => assert!(lower.contains("xml") || lower.contains("application/*")),
        other => panic!("{other:?} is not on offer"),
    }
});
