//! The body reader. The bodies are written in the shapes of real services, and their expected
//! values are model-labelled.

mod bytes;
mod client;
mod fields;
mod meaning;
mod members;
mod shapes;
mod success;
mod text;

use http::{HeaderMap, StatusCode};
use tower_faultline_classify::Reader;
use tower_faultline_core::Fault;

fn reply_with(reader: &Reader, status: u16, body: &str) -> Fault {
    let status = StatusCode::from_u16(status).unwrap_or_default();
    reader.read_reply(status, &HeaderMap::new(), body.as_bytes(), true, Some("10.0.0.1:9000"))
}

fn reply(status: u16, body: &str) -> Fault {
    reply_with(&Reader::default(), status, body)
}

/// Each line of `table` is an input, ` => `, and what `show` makes of it. `⏎` is a line's end.
#[track_caller]
fn check_table(show: impl Fn(&str) -> String, table: &str) {
    let lines = table.lines().map(str::trim).filter(|line| !line.is_empty());
    let wrong = lines.filter(|line| !line.starts_with("# ")).filter_map(|line| {
        let (input, expected) = line.rsplit_once(" => ").unwrap_or((line, "(nothing)"));
        let found = show(&input.replace('⏎', "\n"));
        (found != expected).then(|| format!("{input}\n  expected {expected}\n     found {found}\n"))
    });
    let wrong: String = wrong.collect();
    assert!(wrong.is_empty(), "\n{wrong}");
}
