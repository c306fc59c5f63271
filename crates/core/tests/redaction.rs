//! Scores redaction on the messages in `redaction/`. docs/redaction.md has the method.
//!
//! A line is a message. `«a32»` is a secret of 32 characters from the alphabet `a`, and `‹a32›` is
//! an identifier made in the same way, so that no file holds anything that looks like a live key.

use std::borrow::Cow;

use fastrand::Rng;
use tower_faultline_core::{
    redact,
    redaction::{own_text, upstream_text},
};

type Redactor = fn(&str) -> Cow<'_, str>;

/// How many times each message is tried, with other random parts.
const DRAWS: u64 = 20;

fn random(spec: &str, rng: &mut Rng) -> String {
    const BASE64: &str = "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ+/";
    const WORDS: [&str; 5] = ["marmalade", "tangerine", "swordfish", "blueheron", "opensesame"];
    let (kind, length) = spec.split_at(1);
    let Ok(length) = length.parse::<usize>() else { panic!("{spec} has no length") };
    let word = WORDS[rng.usize(..WORDS.len())];
    let alphabet = match kind {
        "w" => return word.to_owned(),
        "p" => {
            return format!("{word}{}{}", rng.u32(10..9999), ["!", "", "$", "*"][rng.usize(..4)]);
        }
        "u" => return ["h8", "h4", "h4", "h4", "h12"].map(|part| random(part, rng)).join("-"),
        "d" => &BASE64[..10],
        "h" | "H" => &BASE64[..16],
        "l" | "U" => &BASE64[..36],
        "a" => &BASE64[..62],
        "b" | "B" => BASE64,
        _ => panic!("no alphabet is called {kind}"),
    };
    let pick = |_| char::from(alphabet.as_bytes()[rng.usize(..alphabet.len())]);
    let text: String = (0..length).map(pick).collect();
    match kind {
        "H" | "U" => text.to_uppercase(),
        "b" => text.replace('+', "-").replace('/', "_"),
        _ => text,
    }
}

/// The message that `line` describes, and its secrets.
fn message(line: &str, rng: &mut Rng) -> (String, Vec<String>) {
    let (mut text, mut secrets) = (String::new(), Vec::new());
    let line = line.replace("\\n", "\n").replace("\\\n", "\\n").replace("\\t", "\t");
    for piece in line.split_inclusive(['«', '»', '‹', '›']) {
        match piece.strip_suffix(['»', '›']) {
            Some(spec) => {
                let made = random(spec, rng);
                text += &made;
                secrets.extend(piece.ends_with('»').then_some(made));
            }
            None => text += piece.trim_end_matches(['«', '‹']),
        }
    }
    (text, secrets)
}

/// The percentage of messages that lose all their secrets, or stay whole if they have none.
fn score(name: &str, lines: &str, redactor: Redactor) -> f64 {
    let mut wrong = 0;
    for (number, line) in (0..).zip(lines.lines()) {
        let outputs = (0..DRAWS).filter_map(|draw| {
            let (text, secrets) = message(line, &mut Rng::with_seed(number * DRAWS + draw));
            let out = redactor(&text).into_owned();
            assert_eq!(redactor(&out), out);
            // A key is not gone while any eight characters of it remain.
            let remains = |secret: &String| {
                let length = secret.len().min(8);
                (0..=secret.len() - length).any(|at| out.contains(&secret[at..at + length]))
            };
            let is_wrong =
                if secrets.is_empty() { out != text } else { secrets.iter().any(remains) };
            is_wrong.then_some(out)
        });
        let outputs: Vec<_> = outputs.collect();
        if let Some(first) = outputs.first() {
            println!("  {} of {DRAWS}: {first:?}", outputs.len());
        }
        wrong += outputs.len();
    }
    let total = lines.lines().count() * DRAWS as usize;
    let score = 100.0 * (total - wrong) as f64 / total as f64;
    println!("{name}: {score:.1}% of {} messages", lines.lines().count());
    score
}

const KEYS: &str = include_str!("redaction/keys-held-out.txt");
const ORDINARY: &str = include_str!("redaction/ordinary-held-out.txt");
const TUNING_KEYS: &str = include_str!("redaction/keys-tuning.txt");
const TUNING_ORDINARY: &str = include_str!("redaction/ordinary-tuning.txt");

#[test]
fn an_upstreams_messages_lose_their_keys() {
    assert!(score("upstream, held-out keys", KEYS, upstream_text) >= 98.0);
    assert!(score("upstream, tuning keys", TUNING_KEYS, upstream_text) >= 98.0);
}

#[test]
fn an_upstreams_ordinary_messages_stay_whole() {
    assert!(score("upstream, held-out ordinary", ORDINARY, upstream_text) >= 98.0);
    assert!(score("upstream, tuning ordinary", TUNING_ORDINARY, upstream_text) >= 98.0);
}

#[test]
fn causes_lose_their_keys_and_little_but_their_queries() {
    assert!(score("cause, held-out keys", KEYS, redact) >= 98.0);
    assert!(score("cause, held-out ordinary", ORDINARY, redact) >= 95.0);
}

#[test]
fn the_applications_own_messages_stay_whole_and_lose_most_keys() {
    assert!(score("own, held-out keys", KEYS, own_text) >= 80.0);
    assert!(score("own, held-out ordinary", ORDINARY, own_text) >= 100.0);
    assert!(score("own, tuning ordinary", TUNING_ORDINARY, own_text) >= 99.5);
}
