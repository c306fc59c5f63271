//! Writes JSON objects straight into a buffer, in a fixed order, with no tree in between.

use serde_json::Value;

use tower_faultline_core::Code;

/// Looks at eight bytes at a time, as most texts are too short for vector code to pay.
#[inline]
fn needs_escaping(text: &[u8]) -> bool {
    const ONES: u64 = u64::MAX / 255;
    let has_special = |word: &[u8; 8]| {
        let word = u64::from_ne_bytes(*word);
        let below = |word: u64, limit: u8| word.wrapping_sub(ONES * u64::from(limit)) & !word;
        let equal = |byte: u8| below(word ^ (ONES * u64::from(byte)), 1);
        (below(word, b' ') | equal(b'"') | equal(b'\\')) & (ONES << 7) != 0
    };
    match text.last_chunk() {
        Some(last) => {
            text.chunks_exact(8).filter_map(<[u8]>::first_chunk).any(has_special)
                || has_special(last)
        }
        None => text.iter().any(|byte| matches!(byte, ..b' ' | b'"' | b'\\')),
    }
}

/// Writes `text` as a JSON string.
#[inline]
pub fn string(out: &mut Vec<u8>, text: &str) {
    if needs_escaping(text.as_bytes()) {
        // Writing to a `Vec` cannot fail.
        let _ = serde_json::to_writer(out, text);
    } else {
        out.push(b'"');
        out.extend_from_slice(text.as_bytes());
        out.push(b'"');
    }
}

/// An object that is being written. Member names are ours, and need no escaping.
#[derive(Debug)]
pub struct Object<'a> {
    out: &'a mut Vec<u8>,
    separator: u8,
}

impl<'a> Object<'a> {
    /// Starts an object at the end of `out`.
    #[inline]
    pub fn open(out: &'a mut Vec<u8>) -> Self {
        Self { out, separator: b'{' }
    }

    /// Writes a member's name, and returns the buffer for its value.
    #[inline(always)]
    pub fn member(&mut self, name: &'static str) -> &mut Vec<u8> {
        self.out.extend_from_slice(&[std::mem::replace(&mut self.separator, b','), b'"']);
        self.out.extend_from_slice(name.as_bytes());
        self.out.extend_from_slice(b"\":");
        self.out
    }

    /// Writes a string member.
    #[inline(always)]
    pub fn text(&mut self, name: &'static str, text: &str) {
        string(self.member(name), text);
    }

    /// Writes a string member whose text is ours, and needs no escaping.
    #[inline(always)]
    pub fn plain(&mut self, name: &'static str, text: &str) {
        debug_assert!(!needs_escaping(text.as_bytes()));
        let out = self.member(name);
        out.push(b'"');
        out.extend_from_slice(text.as_bytes());
        out.push(b'"');
    }

    /// Writes a string member, unless it is absent.
    #[inline(always)]
    pub fn maybe_text(&mut self, name: &'static str, text: Option<&str>) {
        if let Some(text) = text {
            self.text(name, text);
        }
    }

    /// Writes a number member.
    #[inline(always)]
    pub fn number(&mut self, name: &'static str, number: i64) {
        self.member(name).extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
    }

    /// Writes a code with its own JSON type, unless it is absent.
    #[inline]
    pub fn maybe_code(&mut self, name: &'static str, code: Option<&Code>) {
        match code {
            Some(Code::Text(text)) => self.text(name, text),
            Some(Code::Number(number)) => self.number(name, *number),
            Some(other) => self.text(name, &other.to_string()),
            None => {}
        }
    }

    /// Writes a member of any JSON type.
    pub fn value(&mut self, name: &'static str, value: &Value) {
        let _ = serde_json::to_writer(self.member(name), value);
    }

    /// Starts a member that is an object.
    #[inline(always)]
    pub fn object(&mut self, name: &'static str) -> Object<'_> {
        Object::open(self.member(name))
    }

    /// Writes the extensions that are not null, and not named like a `reserved` member.
    pub fn extensions<'e>(
        &mut self,
        extensions: impl Iterator<Item = (&'e str, &'e Value)>,
        reserved: &[&str],
    ) {
        for (name, value) in extensions {
            if !value.is_null() && !reserved.contains(&name) {
                self.out.push(std::mem::replace(&mut self.separator, b','));
                string(self.out, name);
                self.out.push(b':');
                let _ = serde_json::to_writer(&mut *self.out, value);
            }
        }
    }

    /// Ends the object.
    #[inline]
    pub fn close(self) {
        if self.separator == b'{' {
            self.out.push(b'{');
        }
        self.out.push(b'}');
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn any_character_in_any_place_is_written_as_serde_json_writes_it() {
        for character in ('\0'..='\u{17f}').chain(['\u{2028}', '\u{10ffff}']) {
            for (before, after) in (0..18).flat_map(|before| (0..10).map(move |n| (before, n))) {
                let text = format!("{}{character}{}", "a".repeat(before), "é".repeat(after));
                let mut out = Vec::new();
                super::string(&mut out, &text);
                assert_eq!(out, serde_json::to_vec(&text).unwrap());
            }
        }
    }
}
