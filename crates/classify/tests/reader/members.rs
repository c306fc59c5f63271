//! `keep_members` and `conceal_5xx`.

use std::time::Duration;

use serde_json::{Value, json};
use tower_faultline_classify::Reader;
use tower_faultline_core::{Fault, Reason};

use crate::{check_table, reply, reply_with};

fn kept(body: &str) -> Fault {
    reply_with(&Reader { keep_members: true, ..Reader::default() }, 409, body)
}

fn extensions(fault: &Fault) -> String {
    let sorted: std::collections::BTreeMap<_, _> = fault.extensions().collect();
    json!(sorted).to_string()
}

#[test]
fn the_type_title_and_extra_members_go_out_only_when_asked_for() {
    let body = r#"{"type":"urn:sold","title":"Sold","status":409,"detail":"Gone.","left":["red"]}"#;
    let (plain, kept) = (reply(409, body), kept(body));
    assert_eq!((plain.error_type(), plain.title(), &*extensions(&plain)), (None, "Conflict", "{}"));
    assert_eq!((kept.error_type(), kept.title()), (Some("urn:sold"), "Sold"));
    assert_eq!(extensions(&kept), r#"{"left":["red"]}"#);
    assert_eq!([plain.upstream_type(), kept.upstream_type()], [Some("urn:sold"); 2]);
}

#[test]
fn a_type_that_names_the_endpoint_is_no_uri_any_more() {
    let fault = kept(r#"{"type":"http://10.0.0.1:9000/sold","detail":"Gone."}"#);
    assert_eq!((fault.error_type(), fault.upstream_type()), (None, Some("http://[upstream]/sold")));
}

#[test]
fn extra_members_hold_no_stack_echo_key_or_address() {
    check_table(
        |body| extensions(&kept(body)),
        r#"
        {"error":{"message":"x","code":"a","n":1},"n":2,"m":3} => {"m":3,"n":1}
        {"detail":{"message":"x","balance":3}} => {"balance":3}
        {"errorCode":7,"message":"x","cause":"[2 != 1]","index":4} => {"errorCode":7,"index":4}
        {"message":"x","reason":"Full","status":"Failure"} => {"reason":"Full","status":"Failure"}
        {"message":"x","code":"overloaded","reason":"Full"} => {}
        {"jsonrpc":"2.0","id":1,"error":{"code":-1,"message":"x","n":1}} => {"n":1}
        {"message":"x","stack":"a","exception":"A","file":"/srv/a.php","trace":[{"line":1}]} => {}
        {"message":"x","why":"Error\n    at a (/srv/a.js:1:2)","lines":["Error","at a (/srv/a.js:1:2)"]} => {}
        {"message":"x","page":"<html></html>"} => {}
        {"message":"x","details":[{"stackEntries":["a"],"detail":"b"},{"n":1}]} => {"details":[null,{"n":1}]}
        {"message":"x","input":1,"requestBody":"a","_original":{},"metadata":{"flagged_input":"a","max_input":5}} => {"metadata":{"max_input":5}}
        {"message":"x","api_key":"aB3dE5fG7hJ9kL1mN3pQ5rS7","at":{"10.0.0.1":"ask 10.0.0.1"}} => {"api_key":"[redacted]","at":{"[upstream]":"ask [upstream]"}}
        {"message":"x","endpoint":"db:1","destination":"db"} => {}
        {"a":["Too low."]} => {"errors":[{"detail":"Too low.","pointer":"/a"}]}
        "#,
    );
}

#[test]
fn extra_members_are_bounded_in_number_and_size() {
    let with = |size| {
        let members = (0..50).map(|n| (format!("m{n}"), "a ".repeat(size)));
        kept(&members.chain([("message".into(), "x".into())]).collect::<Value>().to_string())
    };
    assert_eq!(with(1).extensions().count(), 32);
    assert!((7000..8300).contains(&extensions(&with(300)).len()));
}

#[test]
fn conceal_5xx_leaves_the_client_the_status_the_reason_and_the_wait() {
    let reader = Reader { conceal_5xx: true, keep_members: true, ..Reader::default() };
    let error = json!({
        "code": -7, "type": "overloaded_error", "message": "open /srv/a", "param": "db",
        "data": "/srv/b", "host": "db", "retry_after": 3, "errors": { "db": ["is down"] },
    });
    let body = json!({ "jsonrpc": "2.0", "id": 1, "error": error }).to_string();
    let fault = reply_with(&reader, 503, &body);
    assert_eq!((fault.status().as_u16(), fault.message()), (503, fault.kind().message()));
    assert_eq!((fault.code(), fault.param(), fault.upstream_type()), (None, None, None));
    assert_eq!((&*extensions(&fault), &fault.notes().rpc), ("{}", &None));
    assert_eq!(fault.redacted_cause().as_deref(), Some("-7: open /srv/a"));
    assert_eq!(fault.reason(), Some(Reason::Overloaded));
    assert_eq!(fault.retry_after(), Some(Duration::from_secs(3)));
    assert_eq!(reply_with(&reader, 429, &body).message(), Some("open /srv/a"));
}
