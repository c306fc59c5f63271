//! Choosing a format by `Accept` (RFC 9110, section 12.5.1).

use http::{HeaderMap, HeaderValue, header::ACCEPT};

use crate::Format;

const MAX_RANGES: usize = 64;

/// The formats on offer beside the configured one, in order of preference.
static OFFERS: [(Format, &[&str]); 3] = [
    (Format::Text, &["text/plain"]),
    (Format::Html, &["text/html"]),
    (Format::Xml, &["application/problem+xml", "application/xml"]),
];

struct Range<'a> {
    main: &'a str,
    sub: &'a str,
    /// In thousandths.
    quality: u16,
}

/// All of a request's `Accept` headers, as one.
pub(crate) fn accept(headers: &HeaderMap) -> Option<HeaderValue> {
    let mut values = headers.get_all(ACCEPT).iter().peekable();
    let first = values.next()?;
    if values.peek().is_none() {
        return Some(first.clone());
    }
    let all: Vec<&[u8]> = std::iter::once(first).chain(values).map(HeaderValue::as_bytes).collect();
    HeaderValue::from_bytes(&all.join(&b',')).ok()
}

/// The format that `accept` likes best. Where it is malformed, or likes none better, that is
/// `configured`.
pub fn choose<'a>(configured: &'a Format, accept: &str) -> &'a Format {
    let ranges = split(accept, ',').filter(|range| !range.is_empty()).take(MAX_RANGES).map(parse);
    let Some(ranges) = ranges.collect::<Option<Vec<Range<'_>>>>() else { return configured };
    let own: &[&str] = match configured {
        Format::Problem => &["application/problem+json", "application/json"],
        Format::Custom(_) | Format::Empty => &["application/json"],
        other => &[other.content_type().split(';').next().unwrap_or_default()],
    };
    let mut best = (configured, score(&ranges, own));
    for (format, types) in &OFFERS {
        let score = score(&ranges, types);
        // A bare wildcard never moves a client off the configured format.
        if score.0 > 0 && score.1 > 0 && score > best.1 {
            best = (format, score);
        }
    }
    best.0
}

/// The quality of the most specific range that matches one of `types`, and how specific it is.
fn score(ranges: &[Range<'_>], types: &[&str]) -> (u16, u8) {
    let matches =
        types.iter().filter_map(|media_type| media_type.split_once('/')).flat_map(|(main, sub)| {
            ranges.iter().filter_map(move |range| match (range.main, range.sub) {
                ("*", "*") => Some((0, range.quality)),
                (other, _) if !other.eq_ignore_ascii_case(main) => None,
                (_, "*") => Some((1, range.quality)),
                (_, other) => other.eq_ignore_ascii_case(sub).then_some((2, range.quality)),
            })
        });
    matches.max().map_or((0, 0), |(specific, quality)| (quality, specific))
}

fn parse(range: &str) -> Option<Range<'_>> {
    let mut pieces = split(range, ';');
    let (main, sub) = pieces.next()?.split_once('/')?;
    let is_token = |text: &str| {
        !text.is_empty()
            && text
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b"!#$%&'*+-.^_`|~".contains(&byte))
    };
    let mut quality = 1000;
    for (name, value) in pieces.filter_map(|parameter| parameter.split_once('=')) {
        if name.trim().eq_ignore_ascii_case("q") {
            let weight = value.trim().parse::<f32>().ok().filter(|q| (0.0..=1.0).contains(q))?;
            quality = (weight * 1000.0).round() as u16;
        }
    }
    (is_token(main) && is_token(sub)).then_some(Range { main, sub, quality })
}

/// Splits at `separator`, except inside a quoted string.
fn split(text: &str, separator: char) -> impl Iterator<Item = &str> {
    let (mut quoted, mut escaped) = (false, false);
    let pieces = text.split(move |character: char| {
        quoted ^= character == '"' && !escaped;
        escaped = quoted && !escaped && character == '\\';
        character == separator && !quoted
    });
    pieces.map(str::trim)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn accept_chooses_by_quality_then_by_precision() {
        for (accept, expected) in [
            ("text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8", Format::Html),
            ("application/json, text/plain, */*", Format::Problem),
            ("TEXT/HTML, */*", Format::Html),
            ("text/html;q=0.4, application/xml; Q=0.5", Format::Xml),
            ("text/html;q=0.5, */*", Format::Problem),
            ("text/*", Format::Text),
            ("text/*, text/plain;q=0", Format::Html),
            (r#"text/plain;note="a,b;q=9", text/html;q=0.1"#, Format::Text),
            ("application/*", Format::Problem),
        ] {
            assert_eq!(choose(&Format::Problem, accept), &expected, "{accept}");
        }
    }

    #[test]
    fn a_missing_wildcard_malformed_or_unmatched_accept_gets_the_configured_format() {
        let odd =
            ["", "*/*", "image/png", "text/html;q=0", "html", "text/html;q=2", "text/html, /"];
        for accept in odd.into_iter().chain(["application/json;q=0, */*", "text/html;q=NaN"]) {
            assert_eq!(choose(&Format::OpenAi, accept), &Format::OpenAi, "{accept}");
        }
    }

    #[test]
    fn ranges_past_the_limit_are_not_read() {
        let accept = format!("{}text/html", "image/png,".repeat(MAX_RANGES * 10));
        assert_eq!(choose(&Format::Problem, &accept), &Format::Problem);
    }
}
