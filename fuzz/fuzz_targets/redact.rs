#![no_main]

use tower_faultline_core::redact;

const KEY: &str = "sk-proj-Zq81vXk2Lm93Tn47Rb60Wc25";

libfuzzer_sys::fuzz_target!(|input: &str| {
    assert!(redact(input).len() <= input.len() * 10);
    // Whatever surrounds it, a key of a well-known shape does not survive.
    let (before, after) = input.split_at(input.floor_char_boundary(input.len() / 2));
    if !input.contains(&KEY[8..]) {
        assert!(!redact(&format!("{before} {KEY} {after}")).contains(KEY));
    }
});
