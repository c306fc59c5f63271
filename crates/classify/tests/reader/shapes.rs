//! What is lifted from a body, and what never is.

use std::sync::Arc;

use http::{HeaderMap, StatusCode};
use serde_json::json;
use tower_faultline_classify::{BodyReader, ErrorReply, Reader};
use tower_faultline_core::{Fault, Kind, config::Hook};

fn read_with(reader: &Reader, body: &str, complete: bool) -> Fault {
    let (status, headers) = (StatusCode::CONFLICT, HeaderMap::new());
    reader.read_reply(status, &headers, body.as_bytes(), complete, Some("10.0.0.1:9000"))
}

fn read(body: &str) -> Fault {
    read_with(&Reader::default(), body, true)
}

/// `message|code`, without the default message.
fn said(fault: &Fault) -> String {
    let message = fault.message().filter(|message| Some(*message) != fault.kind().message());
    let code = fault.code().map(ToString::to_string);
    format!("{}|{}", message.unwrap_or_default(), code.unwrap_or_default())
}

/// Each line of `table` is a body, ` => `, and what it says.
#[track_caller]
fn check(kind: Kind, table: &str) {
    let rows = table.lines().filter_map(|line| line.trim().rsplit_once(" => "));
    let wrong = rows.filter_map(|(body, expected)| {
        let fault = read(&body.replace('⏎', "\n"));
        (fault.kind() != kind || said(&fault) != expected)
            .then(|| format!("{body} => {} {}", fault.kind(), said(&fault)))
    });
    assert_eq!(wrong.collect::<Vec<_>>(), [""; 0]);
}

#[test]
fn shapes_are_understood_by_the_names_of_their_members() {
    check(
        Kind::UpstreamError,
        r#"
        {"Message":"no room","Code":"Full"} => no room|Full
        {"errorMessage":"no room","errorCode":7,"stackTrace":["a b"]} => no room|7
        {"code":7.0,"message":"no room"} => no room|7
        {"errcode":40001,"errmsg":"no room"} => no room|40001
        {"__type":"com.example#FullException","message":"no room"} => no room|FullException
        {"ok":false,"error_code":409,"description":"no room"} => no room|409
        {"ok":false,"error":"channel_not_found"} => |channel_not_found
        {"success":false,"errors":[{"code":1003,"message":"no room"}],"result":null} => no room|1003
        {"errors":["no room","no time","no room"]} => no room; no time|
        {"errors":{"email":["taken"]}} => email: taken|
        {"errors":{"detail":"no room"}} => no room|
        {"errors":[{"code":"full"}]} => |full
        {"errorMessages":["no room"],"errors":{}} => no room|
        {"address":{"zip":["Too short."]}} => address.zip: Too short.|
        {"fault":{"faultstring":"no room","detail":{"errorcode":"a.b"}}} => no room|
        {"odata.error":{"code":"Full","message":{"lang":"en","value":"no room"}}} => no room|Full
        {"kind":"Status","status":"Failure","message":"no room","reason":"Full","code":409} => no room|409
        {"detail":{"code":"full","message":"no room"}} => no room|full
        {"meta":{"code":409,"error_message":"no room"}} => no room|409
        {"error":true,"reason":"no room"} => no room|
        {"error":"没有空间"} => 没有空间|
        {"error":"Validation failed","message":"no room"} => no room|
        {"error":"no room","message":"Conflict"} => no room|
        {"message":"failed","error":{"message":"no room"},"code":"full"} => no room|full
        {"error":{"message":"{\"error\":{\"message\":\"no room\",\"code\":\"full\"}}"}} => no room|full
        {"error":{"message":"no room","metadata":{"raw":"<html>x</html>"}}} => no room|
        {"error":{"message":"no room","metadata":{"raw":"{\"input\":1}"}}} => no room|
        {"message":"no room\n    at load (/srv/a.js:1:2)"} => no room|
        {"detail":[{"msg":"no room","input":{"message":"mine"}}]} => no room|
        {"detail":[{"msg":"no room","input":NaN}]} => no room|
        {"message":"no room \ud83d \ud83d\ude00"} => no room � 😀|
        {"message":"no\u001b\u0000 room⏎"} => no room|
        "no room" => no room|
        )]}',⏎{"message":"no room"} => no room|
        event: error⏎data: {"error":{"message":"no room"}}⏎⏎ => no room|
        <ErrorResponse><Error><Code>Full</Code><Message>a &amp; b&#33;</Message></Error></ErrorResponse> => a & b!|Full
        <Response><Errors><Error><Code>Full</Code><Message><![CDATA[no room]]></Message></Error></Errors></Response> => no room|Full
        <s:Envelope><s:Body><s:Fault><faultcode>s:Client</faultcode><faultstring>no room</faultstring></s:Fault></s:Body></s:Envelope> => no room|s:Client
        <Envelope><Body><Fault><Reason><Text xml:lang="en">no room</Text></Reason></Fault></Body></Envelope> => no room|
        <problem xmlns="urn:ietf:rfc:7807"><title>Conflict</title><detail>no room</detail></problem> => no room|
        <error>no room</error> => no room|
        "#,
    );
}

#[test]
fn nothing_is_made_of_unknown_json() {
    check(
        Kind::UpstreamErrorBodyUnknownShape,
        r#"
        {} => |
        [] => |
        null => |
        409 => |
        {"error":null,"message":" "} => |
        {"name":"a widget","tags":["red"]} => |
        {"tags":["red","blue"]} => |
        {"stack":["at a b"]} => |
        {"data":{"message":"the caller's own"}} => |
        {"input":{"message":"mine"},"cause":"no route to 10.1.1.1"} => |
        "#,
    );
}

#[test]
fn only_plain_text_is_summarised() {
    check(
        Kind::UpstreamErrorBodyNonJson,
        r#"
        404 page not found⏎ => 404 page not found|
        [409] no room⏎  at all⏎⏎second paragraph => [409] no room at all|
        limit < 5 and size > 2 => limit < 5 and size > 2|
        refused: {"input":"mine"} => refused:|
        {"error":{"message":"no ro => Conflict|
        {'error': 'no room'} => Conflict|
        oops <b>no room</b> => Conflict|
        <html><head><title>no room</title></head></html> => Conflict|
        <!DOCTYPE a [<!ENTITY e "x">]><Error><Message>&e;</Message></Error> => Conflict|
        Error: x⏎    at load (/srv/a.js:10:5) => Conflict|
        Traceback (most recent call last):⏎  File "a.py", line 1 => Conflict|
        java.lang.Error: x⏎	at a.B.c(Unknown Source) => Conflict|
        Fatal error: x in /var/www/index.php on line 3 => Conflict|
        "#,
    );
    assert_eq!(said(&read("PNG\r\n\x1a\n\0\0")), "Conflict|");
    let long = read(&"no room ".repeat(500));
    assert!(long.message().is_some_and(|text| text.ends_with('…') && text.len() < 260));
    assert_eq!(read(" \r\n").kind(), Kind::UpstreamErrorBodyEmpty);
}

#[test]
fn an_incomplete_body_is_read_as_far_as_it_can_be_trusted() {
    let cut = |body| read_with(&Reader::default(), body, false);
    for body in ["", "{\"error\":{\"message\":\"no ro", "[1, 2, ", "<Error><Message>no ", "40"] {
        let fault = cut(body);
        assert_eq!(fault.kind(), Kind::UpstreamResponseBodyReadError, "{body}");
        assert_eq!((fault.status().as_u16(), &*said(&fault)), (409, "|"));
    }
    assert_eq!(said(&cut("{\"message\":\"no room\"}")), "no room|");
    assert_eq!(said(&cut("refused the key sk-abc")), "refused the key|");
    let large = json!({ "message": "x".repeat(64 * 1024) }).to_string();
    assert_eq!(read(&large).kind(), Kind::UpstreamResponseBodyReadError);
}

#[test]
fn deep_nesting_hides_only_what_is_deep() {
    let deep = "[".repeat(20_000) + &"]".repeat(20_000);
    assert_eq!(read(&deep).kind(), Kind::UpstreamErrorBodyUnknownShape);
    assert_eq!(said(&read(&format!(r#"{{"input":{deep},"message":"no room"}}"#))), "no room|");
    assert_eq!(read(&"<a>".repeat(20_000)).kind(), Kind::UpstreamErrorBodyNonJson);
}

#[test]
fn keys_and_the_endpoint_are_taken_out_before_the_message_is_cut() {
    let text = "10.0.0.1:9000, 10.0.0.1 and 10.0.0.12 refused sk-abcd1234efgh5678";
    let body = json!({ "message": text, "code": text, "param": text, "type": text }).to_string();
    let (fault, clean) = (read(&body), "[upstream], [upstream] and 10.0.0.12 refused [redacted]");
    assert_eq!(said(&fault), format!("{clean}|{clean}"));
    assert_eq!((fault.param(), fault.upstream_type()), (Some(clean), Some(clean)));
    let short = read_with(&Reader { max_message_chars: 50, ..Reader::default() }, &body, true);
    assert_eq!(short.message(), Some("[upstream], [upstream] and 10.0.0.12 refused [red…"));

    for (endpoint, text, expected) in [
        ("api:80", "the api at api:80 is down", "the api at [upstream] is down"),
        ("a.example:443", "ask A.Example.", "ask [upstream]."),
        ("[::1]:80", "at [::1]:80 or ::1", "at [upstream] or [upstream]"),
    ] {
        let (reader, headers) = (Reader::default(), HeaderMap::new());
        let fault =
            reader.read_reply(StatusCode::GONE, &headers, text.as_bytes(), true, Some(endpoint));
        assert_eq!(fault.message(), Some(expected));
    }
}

#[test]
fn another_faultline_is_read_without_its_internals() {
    check(
        Kind::UpstreamError,
        r#"
        {"type":"about:blank","title":"Bad Gateway","status":502,"kind":"dns_failure"} => |
        {"title":"Gone","status":410,"detail":"sold","kind":"gone","code":7,"message":"x","error":{"message":"y"},"cause":"z"} => sold|7
        {"error":"dns_failure","status":502} => |
        {"error":"not_found","status":404,"message":"sold","detail":"x","endpoint":"a:1"} => sold|
        {"error":"upstream_error","status":429,"message":"slow","code":"quota"} => slow|quota
        {"error":{"message":"slow","type":"upstream_error","code":"quota","status":429,"error":{"message":"x"},"cause":"z"}} => slow|quota
        {"type":"error","error":{"type":"api_error","message":"slow","code":"quota"},"request_id":"a"} => slow|quota
        {"jsonrpc":"2.0","id":1,"error":{"code":-32603,"message":"slow","data":{"kind":"timeout","status":504,"code":"quota"}}} => slow|quota
        "#,
    );
}

#[test]
fn a_json_rpc_error_keeps_its_code_and_its_redacted_data() {
    let data = |data| {
        let error = json!({ "code": -32001, "message": "gone", "data": data });
        let fault = read(&json!({ "jsonrpc": "2.0", "id": 1, "error": error }).to_string());
        fault.notes().rpc.as_ref().map(|rpc| (rpc.code, rpc.data.clone()))
    };
    let theirs = json!({ "at": ["10.0.0.1"], "api_key": "abc", "n": 1 });
    let cleaned = json!({ "at": ["[upstream]"], "api_key": "[redacted]", "n": 1 });
    assert_eq!(data(theirs), Some((-32001, Some(cleaned))));
    let ours = json!({ "kind": "timeout", "status": 504, "cause": "x", "endpoint": "a:1", "destination": "a" });
    assert_eq!(data(ours), Some((-32001, Some(json!({ "kind": "timeout", "status": 504 })))));
    assert!(read(r#"{"error":{"code":-32001,"message":"gone"}}"#).notes().rpc.is_none());
}

#[test]
fn the_first_user_reader_that_neither_declines_nor_panics_wins() {
    fn hook(read: fn(&ErrorReply<'_>) -> Option<Fault>) -> Hook<BodyReader> {
        Hook(Arc::new(read))
    }
    let custom = vec![
        hook(|_| panic!("broken reader")),
        hook(|reply| {
            let why = reply.json()?.get("why")?.as_str()?.to_owned();
            Some(Fault::gone().with_message(why.clone()).with_extension("why", why))
        }),
    ];
    let reader = Reader { custom, max_message_chars: 20, ..Reader::default() };
    let body = r#"{"why":"bad sk-abcd1234efgh5678 was sent","message":"ours"}"#;
    let fault = read_with(&reader, body, true);
    assert_eq!(fault.message(), Some("bad [redacted] was …"));
    assert_eq!(fault.extension("why"), Some(&json!("bad [redacted] was sent")));
    assert_eq!((fault.status().as_u16(), fault.upstream_status()), (409, Some(fault.status())));
    assert_eq!(said(&read_with(&reader, r#"{"message":"ours"}"#, true)), "ours|");
}
