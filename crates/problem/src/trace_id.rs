//! Reading and making trace ids.

/// The trace id of a valid W3C `traceparent`.
pub(crate) fn of_traceparent(value: &[u8]) -> Option<&[u8]> {
    let mut fields = value.split(|byte| *byte == b'-');
    let mut hex = |length: usize| {
        let digit = |byte: &u8| matches!(byte, b'0'..=b'9' | b'a'..=b'f');
        fields.next().filter(|field| field.len() == length && field.iter().all(digit))
    };
    let (version, id, parent, _flags) = (hex(2)?, hex(32)?, hex(16)?, hex(2)?);
    let zero = |field: &[u8]| field.iter().all(|byte| *byte == b'0');
    // Later versions may add fields.
    let too_long = version == b"00" && fields.next().is_some();
    (version != b"ff" && !too_long && !zero(id) && !zero(parent)).then_some(id)
}

/// The trace id of the current OpenTelemetry span, if there is one.
#[cfg(feature = "opentelemetry")]
pub(crate) fn of_current_span() -> Option<String> {
    use opentelemetry::{Context, TraceId, trace::TraceContextExt};
    let id = Context::map_current(|context| context.span().span_context().trace_id());
    (id != TraceId::INVALID).then(|| id.to_string())
}

/// 32 random hex digits.
pub(crate) fn random() -> [u8; 32] {
    let bits = fastrand::u128(1..).to_be_bytes();
    // Sums in place of a table, so that the compiler does all the digits at once.
    let digit = |nibble: u8| nibble + if nibble < 10 { b'0' } else { b'a' - 10 };
    let mut id = [0; 32];
    for (at, byte) in bits.into_iter().enumerate() {
        (id[at], id[at + 16]) = (digit(byte >> 4), digit(byte & 15));
    }
    id
}

#[cfg(test)]
mod tests {
    use tower_faultline_core::text::is_trace_id;

    use super::*;

    #[test]
    fn only_a_well_formed_traceparent_gives_an_id() {
        let id = "4bf92f3577b34da6a3ce929d0e0e4737";
        let read = |text: String| of_traceparent(text.as_bytes()).map(<[u8]>::to_vec);
        assert_eq!(read(format!("00-{id}-00f067aa0ba902b8-01")).unwrap(), id.as_bytes());
        assert_eq!(read(format!("01-{id}-00f067aa0ba902b8-01-more")).unwrap(), id.as_bytes());
        for bad in [
            format!("00-{id}-00f067aa0ba902b8-01-more"),
            format!("ff-{id}-00f067aa0ba902b8-01"),
            format!("00-{id}-0000000000000000-01"),
            format!("00-{}-00f067aa0ba902b8-01", "0".repeat(32)),
            format!("00-{}-00f067aa0ba902b8-01", id.to_uppercase()),
            format!("00-{id}-00f067aa0ba902b8"),
        ] {
            assert_eq!(read(bad.clone()), None, "{bad}");
        }
    }

    #[test]
    fn a_later_versions_fields_need_not_be_text() {
        let value = b"01-4bf92f3577b34da6a3ce929d0e0e4737-00f067aa0ba902b8-01-\xff";
        let request = http::Request::get("/").header("traceparent", &value[..]);
        let info = crate::summary::request_info(&request.body(String::new()).unwrap());
        assert_eq!(info.trace_id(), "4bf92f3577b34da6a3ce929d0e0e4737");
    }

    #[test]
    fn an_id_is_1_to_128_plain_characters() {
        assert!(is_trace_id(b"a.B_9:-") && is_trace_id(&[b'a'; 128]));
        for bad in [&b""[..], &[b'a'; 129], b"a b", b"a\"", b"<b>", "é".as_bytes()] {
            assert!(!is_trace_id(bad));
        }
    }
}
