//! Plain text, and HTML pages.

use serde_json::json;

use crate::{check_table, reply};

fn message(status: u16, body: &str) -> String {
    reply(status, body).message().unwrap_or_default().to_owned()
}

#[test]
fn text_that_only_looks_like_json_or_markup_stays_whole() {
    for text in [
        "{} is not valid under any of the given schemas",
        r#"["a","b"] is not of type string"#,
        r#"{"a":"}"} is not of type 'array'"#,
        "{'a': [1]} is not one of ['b']",
        "[] should be non-empty",
        "send it as Bearer <token>",
        "<token> is missing",
        "expected Vec<String>, found HashMap<String, Box<P>>",
        "write to Support <help@shop.example>",
        "use --code <code> when a<b and c>d",
    ] {
        assert_eq!(message(400, text), text);
        assert_eq!(message(400, &json!({ "error": { "message": text } }).to_string()), text);
    }
}

#[test]
fn colour_codes_go_whole() {
    let coloured =
        "\x1b[1;31mno\x1b[0m \x1b]8;;https://a.example\x1b\\room\x1b]8;;\x07\x1b(B\x1b[m";
    assert_eq!(message(400, coloured), "no room");
    assert_eq!(message(400, &json!({ "message": coloured }).to_string()), "no room");
    assert_eq!(message(400, "{\"message\":\"\x1b[31mno room\"}"), "no room");
    let traced = json!({ "message": "no room\n\x1b[90m    at a (/srv/a.js:1:2)\x1b[39m" });
    assert_eq!(message(400, &traced.to_string()), "no room");
}

#[test]
fn a_4xx_page_gives_its_one_sentence_or_else_the_phrase() {
    check_table(
        |page| message(410, page),
        r#"
        <!doctype html>⏎<title>410 Gone</title>⏎<h1>Gone</h1>⏎<p>The &#34;blue&#34; one is <b>sold</b> &amp; gone</p> => The "blue" one is sold & gone
        <html><title>410 Shelf Is Empty</title><h1>410 Gone</h1><center>Shelf Is Empty</center><hr><center>Shop Server/1.2</center></html> => Shelf Is Empty
        <html><style>p { margin: 0 }</style><!-- a > b --><p>no room</p><address>Shop at db.internal</address></html> => no room
        <html><title>Error</title><pre>GoneError: no room<br> &nbsp; &nbsp;at a (/srv/a.js:1:2)</pre></html> => no room
        <html><pre>Cannot GET /a/b</pre></html> => Cannot GET /a/b
        <?xml version="1.0"?>⏎<html><h1>Error 410 - Gone</h1><p>已售完</p></html> => 已售完
        <h1>Gone</h1><p>no room</p> => no room
        <html><h1>410 Gone</h1><hr><center>Shop Server/1.2</center></html> => Gone
        <html><title>The Widget Shop</title><body></body></html> => Gone
        <html><p>no room</p><p>debug is on</p></html> => Gone
        <html><pre>Error: cannot open '/srv/a'<br> &nbsp;at a (/srv/a.js:1:2)</pre></html> => Gone
        <html><pre>Error: ENOENT: no such file, stat '/srv/a'</pre></html> => Gone
        <html><p>failed in /var/www/a.php on line 3</p></html> => Gone
        <html><p>no &lt;script&gt;room&lt;/script&gt;</p></html> => Gone
        <html><p>one moment please</p><script>go()</script></html> => Gone
        <state><host>db one</host></state> => Gone
        no <a href="/b">room => Gone
        <html><p>ask 10.0.0.1 for sk-abcd1234efgh5678</p></html> => ask [upstream] for [redacted]
        "#,
    );
    let page = "<html><p>the disk is full</p></html>";
    assert_eq!(message(500, page), "upstream returned an error that is not JSON");
}
