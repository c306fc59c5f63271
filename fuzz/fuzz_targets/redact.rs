#![no_main]

use std::borrow::Cow;

use tower_faultline_core::{
    redact,
    redaction::{own_text, upstream_text},
};

const KEY: &str = "sk-proj-Zq81vXk2Lm93Tn47Rb60Wc25";

libfuzzer_sys::fuzz_target!(|input: &str| {
    let (before, after) = input.split_at(input.floor_char_boundary(input.len() / 2));
    let with_key = format!("{before} {KEY} {after}");
    for level in [redact, upstream_text, own_text] {
        let once = level(input);
        assert!(once.len() <= input.len() * 10);
        assert!(matches!(level(&once), Cow::Borrowed(_)));
        // Whatever surrounds it, a key of a well-known shape does not survive.
        assert!(input.contains(&KEY[8..]) || !level(&with_key).contains(KEY));
    }
});
