//! Picks the ids out of a JSON-RPC request or batch, in any chunks and in constant memory.

use serde_json::Value;

const MAX_IDS: usize = 256;
const MAX_TOKEN_BYTES: usize = 256;

/// The ids that await an answer.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Ids {
    /// Each is a JSON string or number, exactly as the client wrote it.
    pub ids: Vec<String>,
    /// The request was an array, so the answer is one too.
    pub batch: bool,
    /// The body does not start as a JSON object or array.
    pub not_json: bool,
}

/// The scan of one body.
#[derive(Debug, Default)]
pub struct Scanner {
    found: Ids,
    budget: usize,
    done: bool,
    depth: usize,
    in_string: bool,
    escaped: bool,
    /// The current key or value of the message's own members.
    token: Vec<u8>,
    in_id: bool,
    id: Option<String>,
    /// A client's answer to the server has an id too, but no method.
    has_method: bool,
}

impl Scanner {
    /// A scan that looks at no more than `max_bytes`.
    pub fn new(max_bytes: usize) -> Self {
        Self { budget: max_bytes, ..Self::default() }
    }

    /// Whether more bytes would change nothing.
    pub fn is_done(&self) -> bool {
        self.done || self.budget == 0
    }

    /// What has been found so far.
    pub fn ids(&self) -> Ids {
        self.found.clone()
    }

    /// Scans the next bytes.
    pub fn feed(&mut self, bytes: &[u8]) {
        let mut rest = &bytes[..bytes.len().min(self.budget)];
        // An empty frame costs too, so that no body can keep a reader busy for ever.
        self.budget = self.budget.saturating_sub(rest.len().max(1));
        while let Some((&byte, after)) = rest.split_first().filter(|_| !self.done) {
            rest = after;
            if self.in_string {
                self.string_byte(byte);
                if self.in_string && !self.escaped && !self.is_keeping() {
                    rest = &rest[memchr::memchr2(b'"', b'\\', rest).unwrap_or(rest.len())..];
                }
            } else {
                self.structure_byte(byte);
            }
        }
    }

    fn in_message(&self) -> bool {
        self.depth == 1 + usize::from(self.found.batch)
    }

    fn is_keeping(&self) -> bool {
        self.in_message() && self.token.len() <= MAX_TOKEN_BYTES
    }

    fn keep(&mut self, byte: u8) {
        if self.is_keeping() {
            self.token.push(byte);
        }
    }

    fn string_byte(&mut self, byte: u8) {
        self.keep(byte);
        self.in_string = self.escaped || byte != b'"';
        self.escaped = !self.escaped && byte == b'\\';
    }

    fn structure_byte(&mut self, byte: u8) {
        match byte {
            b' ' | b'\t' | b'\r' | b'\n' => {}
            // The bytes of a byte-order mark.
            0xEF | 0xBB | 0xBF if self.depth == 0 => {}
            b'{' | b'[' => {
                self.found.batch |= self.depth == 0 && byte == b'[';
                self.depth += 1;
            }
            _ if self.depth == 0 => (self.found.not_json, self.done) = (true, true),
            b':' if self.in_message() => {
                let key =
                    self.take_token().and_then(|key| serde_json::from_str::<String>(&key).ok());
                self.in_id = key.as_deref() == Some("id");
                self.has_method |= key.as_deref() == Some("method");
            }
            b',' if self.in_message() => self.end_member(),
            b'}' | b']' => {
                if self.in_message() {
                    self.end_member();
                    (self.id, self.has_method) = (None, false);
                }
                self.depth -= 1;
                self.done |= self.depth == 0;
            }
            _ => {
                self.in_string = byte == b'"';
                self.keep(byte);
            }
        }
    }

    fn take_token(&mut self) -> Option<String> {
        let token = std::mem::take(&mut self.token);
        String::from_utf8(token).ok().filter(|token| token.len() <= MAX_TOKEN_BYTES)
    }

    fn end_member(&mut self) {
        let value = self.take_token();
        if std::mem::take(&mut self.in_id) {
            let is_id = |text: &String| {
                matches!(serde_json::from_str(text), Ok(Value::String(_) | Value::Number(_)))
            };
            self.id = value.filter(is_id);
        }
        if let Some(id) = self.id.take_if(|_| self.has_method) {
            self.found.ids.push(id);
            self.done |= !self.found.batch || self.found.ids.len() == MAX_IDS;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn scan(body: &str) -> Ids {
        let mut whole = Scanner::new(usize::MAX);
        whole.feed(body.as_bytes());
        let mut bytewise = Scanner::new(usize::MAX);
        body.bytes().for_each(|byte| bytewise.feed(&[byte]));
        assert_eq!(whole.ids(), bytewise.ids());
        whole.ids()
    }

    #[test]
    fn an_id_keeps_its_json_type_and_digits() {
        assert_eq!(scan(r#"{"id":7,"method":"m"}"#).ids, ["7"]);
        assert_eq!(scan("\u{feff} { \"method\" : \"m\", \"id\" : \"7\" }").ids, [r#""7""#]);
        assert_eq!(scan(r#"{"method":"m","\u0069d":"a\"b\\"}"#).ids, [r#""a\"b\\""#]);
        let long = "123456789012345678901234567890";
        assert_eq!(scan(&format!(r#"{{"method":"m","id":{long}}}"#)).ids, [long]);
    }

    #[test]
    fn an_id_inside_the_params_or_a_string_is_not_the_requests() {
        let body = r#"{"method":"m","params":{"id":1,"a":[{"id":2}],"s":"\"id\":3}"},"id":4}"#;
        assert_eq!(scan(body).ids, ["4"]);
    }

    #[test]
    fn notifications_answers_and_invalid_ids_have_none() {
        let too_long = format!(r#"{{"method":"m","id":{}}}"#, "1".repeat(2560));
        for body in [
            r#"{"method":"m"}"#,
            r#"{"id":1,"result":{}}"#,
            r#"{"method":"m","id":null}"#,
            r#"{"method":"m","id":{"a":1}}"#,
            r#"{"method":"m","id":1x}"#,
            &too_long,
        ] {
            assert_eq!(scan(body), Ids::default(), "{body}");
        }
        assert!(scan("id=7&method=m").not_json);
    }

    #[test]
    fn a_batch_gives_the_id_of_each_request_up_to_a_limit() {
        let found =
            scan(r#"[{"id":1,"method":"a"},{"method":"n"},{"id":9},{"method":"b","id":"x"}]"#);
        assert_eq!((found.batch, found.ids), (true, vec!["1".to_owned(), r#""x""#.to_owned()]));
        let many = format!("[{}", r#"{"id":1,"method":"a"},"#.repeat(MAX_IDS * 10));
        assert_eq!(scan(&many).ids.len(), MAX_IDS);
    }

    #[test]
    fn the_look_ends_at_its_limit() {
        let mut scanner = Scanner::new(20);
        scanner.feed(br#"{"method":"m","params":"0123456789","id":1}"#);
        assert!(scanner.is_done() && scanner.ids().ids.is_empty());
    }
}
