//! Reading and writing the headers that several layers care about.

use std::time::{Duration, SystemTime};

use http::{HeaderMap, HeaderName, HeaderValue, header};

/// The flavours of gRPC.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Grpc {
    /// `application/grpc`, which ends in HTTP trailers.
    Native,
    /// `application/grpc-web`.
    Web,
    /// `application/grpc-web-text`.
    WebText,
}

impl Grpc {
    /// The flavour that a content type names.
    #[inline]
    pub fn of(content_type: &[u8]) -> Option<Self> {
        let rest = strip_prefix(content_type, b"application/grpc")?;
        [(&b""[..], Self::Native), (b"-web", Self::Web), (b"-web-text", Self::WebText)]
            .into_iter()
            .find(|(suffix, _)| {
                strip_prefix(rest, suffix)
                    .is_some_and(|end| matches!(end.first(), None | Some(b'+' | b';' | b' ')))
            })
            .map(|(_, flavour)| flavour)
    }
}

#[inline]
fn strip_prefix<'a>(text: &'a [u8], prefix: &[u8]) -> Option<&'a [u8]> {
    let (start, rest) = text.split_at_checked(prefix.len())?;
    // Media types begin alike, so the last letter is the quickest to rule one out.
    let same = |(a, b): (&u8, &u8)| a.eq_ignore_ascii_case(b);
    start.iter().zip(prefix).rev().all(same).then_some(rest)
}

/// The first value of a standard header. Among a few, looking at each is cheaper than hashing.
#[inline(always)]
pub fn get(headers: &HeaderMap, name: HeaderName) -> Option<&HeaderValue> {
    if headers.len() > 8 {
        return headers.get(name);
    }
    for (found, value) in headers {
        if *found == name {
            return Some(value);
        }
    }
    None
}

/// The content type, or nothing.
#[inline(always)]
pub fn content_type(headers: &HeaderMap) -> &[u8] {
    get(headers, header::CONTENT_TYPE).map_or(&[], HeaderValue::as_bytes)
}

/// Whether the content type is `essence`, with any parameters.
#[inline(always)]
pub fn has_type(headers: &HeaderMap, essence: &str) -> bool {
    strip_prefix(content_type(headers), essence.as_bytes())
        .is_some_and(|rest| matches!(rest.first(), None | Some(b';' | b' ' | b'\t')))
}

/// Whether the content type is one of gRPC's.
#[inline]
pub fn is_grpc(headers: &HeaderMap) -> bool {
    Grpc::of(content_type(headers)).is_some()
}

/// Whether the body has a content coding.
pub fn is_encoded(headers: &HeaderMap) -> bool {
    let plain = |value: &HeaderValue| {
        value.is_empty() || value.as_bytes().eq_ignore_ascii_case(b"identity")
    };
    !headers.get_all(header::CONTENT_ENCODING).iter().all(plain)
}

/// The wait that `retry-after-ms`, or else `retry-after`, asks for.
pub fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let text = |name: &str| headers.get(name)?.to_str().ok().map(str::trim);
    let seconds = |text: &str, per_second: f64| {
        let number = text.parse::<f64>().ok().filter(|n| n.is_finite() && *n >= 0.0)?;
        Some(Duration::try_from_secs_f64(number / per_second).unwrap_or(Duration::MAX))
    };
    text("retry-after-ms").and_then(|ms| seconds(ms, 1000.0)).or_else(|| {
        let text = text("retry-after")?;
        seconds(text, 1.0).or_else(|| {
            let date = httpdate::parse_http_date(text).ok()?;
            Some(date.duration_since(SystemTime::now()).unwrap_or_default())
        })
    })
}

/// Whether a header describes the body, and so is wrong once that is replaced.
pub fn describes_body(name: &HeaderName) -> bool {
    matches!(
        name.as_str(),
        "content-length"
            | "content-type"
            | "content-encoding"
            | "content-disposition"
            | "content-md5"
            | "content-digest"
            | "repr-digest"
            | "digest"
            | "etag"
            | "transfer-encoding"
            | "trailer"
    )
}

/// Removes the headers that describe the body.
pub fn drop_body_headers(headers: &mut HeaderMap) {
    retain(headers, |name| !describes_body(name));
}

/// Removes an upstream's own status phrase, which hyper's server would write out again.
pub fn drop_reason_phrase(extensions: &mut http::Extensions) {
    extensions.remove::<hyper::ext::ReasonPhrase>();
}

/// Removes the headers that `keep` refuses, without allocating.
#[inline]
pub fn retain(headers: &mut HeaderMap, keep: impl Fn(&HeaderName) -> bool) {
    // Removal moves the last entry into the gap, so all before it are still known to stay.
    let mut kept = 0;
    while let Some((at, name)) = headers.keys().enumerate().skip(kept).find(|(_, name)| !keep(name))
    {
        let name = name.clone();
        headers.remove(name);
        kept = at;
    }
}

/// Sets a header. A map that is full, at 32,768 entries, goes without it.
#[inline]
pub fn set(headers: &mut HeaderMap, name: HeaderName, value: HeaderValue) {
    let _ = headers.try_insert(name, value);
}

/// Copies `source` into `target`, in place of any headers of the same names.
pub fn replace_all(target: &mut HeaderMap, source: &HeaderMap) {
    for name in source.keys() {
        target.remove(name);
    }
    for (name, value) in source {
        let _ = target.try_append(name.clone(), value.clone());
    }
}

/// A number as a header value. Those under 1000, which most are, allocate nothing.
pub fn number(value: u64) -> HeaderValue {
    static DIGITS: [u8; 3000] = {
        let (mut digits, mut at) = ([0; 3000], 0);
        while at < 3000 {
            digits[at] = b'0' + (at / 3 / [100, 10, 1][at % 3] % 10) as u8;
            at += 1;
        }
        digits
    };
    let small = (value < 1000).then(|| {
        let end = value as usize * 3 + 3;
        &DIGITS[end - 1 - usize::from(value > 9) - usize::from(value > 99)..end]
    });
    small
        .and_then(|digits| HeaderValue::from_maybe_shared(bytes::Bytes::from_static(digits)).ok())
        .unwrap_or_else(|| value.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_written_as_decimals() {
        for value in (0..1100).chain([u64::MAX]) {
            assert_eq!(number(value), value.to_string());
        }
    }

    #[test]
    fn retry_after_is_seconds_milliseconds_or_a_date() {
        let wait = |pairs: &[(&'static str, &str)]| {
            let pair = |(name, value): &(&'static str, &str)| {
                (HeaderName::from_static(name), value.parse().unwrap())
            };
            retry_after(&pairs.iter().map(pair).collect())
        };
        assert_eq!(wait(&[("retry-after", "2")]), Some(Duration::from_secs(2)));
        let both = [("retry-after", "2"), ("retry-after-ms", "250")];
        assert_eq!(wait(&both), Some(Duration::from_millis(250)));
        for past in [
            "Sun, 06 Nov 1994 08:49:37 GMT",
            "Sunday, 06-Nov-94 08:49:37 GMT",
            "Sun Nov  6 08:49:37 1994",
        ] {
            assert_eq!(wait(&[("retry-after", past)]), Some(Duration::ZERO));
        }
        assert_eq!(wait(&[("retry-after", "1e300")]), Some(Duration::MAX));
        for bad in ["-1", "NaN", "inf", "soon", ""] {
            assert_eq!(wait(&[("retry-after", bad)]), None);
        }
    }

    #[test]
    fn retain_keeps_exactly_what_it_is_told_to() {
        for mask in 0..256_u32 {
            let name = |bit: u32| HeaderName::try_from(format!("h{bit}")).unwrap();
            let mut headers: HeaderMap = (0..16).map(|n| (name(n % 8), n.into())).collect();
            retain(&mut headers, |found| {
                (0..8).any(|bit| mask >> bit & 1 == 1 && name(bit) == found)
            });
            assert!((0..8).all(|bit| headers.contains_key(name(bit)) == (mask >> bit & 1 == 1)));
        }
    }
}
