/// Writes `text` so that it stays text in XML and HTML, in an element or a quoted attribute.
pub(super) fn escape(out: &mut Vec<u8>, text: &str) {
    for character in text.chars() {
        let mut buffer = [0; 4];
        let written = match character {
            '&' => "&amp;",
            '<' => "&lt;",
            '>' => "&gt;",
            '"' => "&quot;",
            '\'' => "&#39;",
            '\r' => "&#13;",
            '\t' | '\n' => character.encode_utf8(&mut buffer),
            // XML 1.0 has no way to write these.
            '\0'..='\x1f' | '\u{fffe}' | '\u{ffff}' => "\u{fffd}",
            _ => character.encode_utf8(&mut buffer),
        };
        out.extend_from_slice(written.as_bytes());
    }
}
