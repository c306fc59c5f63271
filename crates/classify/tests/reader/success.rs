//! Errors under a 200, in a body or in an event.

use http::HeaderMap;
use tower_faultline_classify::Reader;
use tower_faultline_core::{Fault, Kind};

/// Each line of `table` is a status, or `-` for no error, and a document.
#[track_caller]
fn check(read: impl Fn(&[u8]) -> Option<Fault>, table: &str) {
    let rows = table.lines().filter_map(|line| line.trim().split_once(' '));
    let wrong = rows.filter_map(|(expected, body)| {
        let fault = read(body.as_bytes());
        assert!(fault.iter().all(|fault| fault.upstream_status() == Some(fault.status())));
        let found = fault.map_or("-".into(), |fault| fault.status().as_u16().to_string());
        (found != expected).then(|| format!("{found} {body}"))
    });
    assert_eq!(wrong.collect::<Vec<_>>(), [""; 0]);
}

#[test]
fn a_success_is_an_error_only_where_it_has_no_payload() {
    check(
        |body| Reader::default().error_in_success(&HeaderMap::new(), body, None),
        r#"
        429 {"error":{"message":"slow","code":429},"user_id":"u"}
        429 [{"error":{"message":"slow","code":429}}]
        404 {"title":"No such widget","status":404}
        502 {"error":"no room"}
        502 {"error":{"message":"no room","code":1003}}
        502 {"error":{"type":"overloaded_error","message":"no room"}}
        502 {"ok":false,"error":"backend_not_found"}
        502 {"error":{"code":"ENOTFOUND","message":"no room"}}
        502 {"data":null,"errors":[{"message":"no room","locations":[{"line":1}],"path":["a"]}]}
        404 {"ok":false,"error":"channel_not_found"}
        400 {"ok":false,"error":"msg_too_long"}
        400 {"success":false,"errors":{"a":["Too low."]}}
        400 {"error":{"type":"invalid_request_error","message":"x"}}
        400 {"jsonrpc":"2.0","id":1,"error":{"code":-32601,"message":"x"}}
        400 {"errors":[{"message":"x","locations":[{"line":1}]}]}
        400 {"errors":[{"message":"x","locations":[{"line":1}],"path":["query Q","a"]}]}
        400 {"errors":[{"message":"x","extensions":{"code":"validation-failed"}}]}
        400 {"errors":[{"message":"x","extensions":{"classification":"ValidationError"}}]}
        400 {"errors":[{"message":"Unknown operation named \"a\".","extensions":{"code":"INTERNAL_SERVER_ERROR"}}]}
        403 {"data":null,"errors":[{"message":"x","path":["a"],"extensions":{"code":"FORBIDDEN"}}]}
        404 {"data":null,"errors":[{"type":"NOT_FOUND","message":"x","path":["a"]}]}
        502 {"success":false,"message":"no room"}
        502 {"status":"error","message":"no room"}
        502 {"data":null,"errors":[{"message":"no room"}]}
        502 {"jsonrpc":"2.0","id":1,"error":{"code":-32000,"message":"no room"}}
        - {"error":null}
        - {"error":false,"message":"saved"}
        - {"error":""}
        - {"error":{}}
        - {"error":0.25}
        - {"error":"none"}
        - {"error":{"code":0,"message":"success"}}
        - {"errors":[]}
        - {"message":"ok"}
        - {"code":404,"message":"a row of a table"}
        - {"data":{"a":null},"errors":[{"message":"no room"}]}
        - {"choices":[{"message":{"content":"error"}}],"error":"cut short"}
        - {"id":"job_1","status":"failed","error":{"message":"no room"}}
        - [{"error":"no room"},{"error":"no time"}]
        - {"error":"no room"} {"done":true}
        - {"jsonrpc":"2.0","id":1,"result":{"isError":true}}
        - error
        "#,
    );
}

#[test]
fn an_error_event_has_the_status_that_it_states_or_implies() {
    check(
        |data| Reader::default().error_in_event(data, false, None),
        r#"
        400 {"type":"error","error":{"type":"invalid_request_error","message":"x"}}
        401 {"type":"error","error":{"type":"authentication_error","message":"x"}}
        429 {"error":{"type":"invalid_request_error","code":"rate_limit_exceeded","message":"x"}}
        429 {"error":{"status":"RESOURCE_EXHAUSTED","message":"x"}}
        429 {"error":{"type":"ThrottlingException"}}
        503 {"error":{"type":"invalid_request_error","status":503,"message":"x"}}
        400 {"error":"too long","error_type":"validation"}
        400 {"object":"error","type":"BadRequestError","message":"x"}
        400 {"type":"response.failed","response":{"id":"r","status":"failed","error":{"code":"context_length_exceeded","message":"x"}}}
        400 {"type":"response.failed","response":{"error":{"code":"invalid_prompt"}}}
        400 {"error":"the input length exceeds the context length"}
        400 {"error":{"type":"server_error","message":"the prompt is too long"}}
        502 {"type":"response.failed","response":{"error":{"code":"vector_store_timeout"}}}
        502 {"type":"response.failed","response":{"error":null}}
        400 {"error":{"code":"invalid_service_tier","message":"x"}}
        400 {"error":{"code":"unsupported_response_format","message":"x"}}
        502 {"error":{"code":"invalid_response","message":"x"}}
        403 {"choices":[{"finish_reason":"error","error":{"code":403,"message":"x"}}]}
        400 {"jsonrpc":"2.0","id":1,"error":{"code":-32602,"message":"x"}}
        504 {"type":"error","error":{"type":"about:blank","title":"t","kind":"timeout","status":504,"message":"x"}}
        - {"type":"response.completed","response":{"error":null}}
        - {"type":"response.mcp_call.failed","sequence_number":4}
        - {"type":"tool_result","error":"no such file"}
        - {"choices":[{"delta":{"content":"error"}}],"error":null}
        - {"jsonrpc":"2.0","method":"notifications/message","params":{"level":"error"}}
        - [DONE]
        "#,
    );
}

#[test]
fn an_event_named_error_is_always_a_fault() {
    let read = |data: &str| Reader::default().error_in_event(data.as_bytes(), true, None).unwrap();
    assert_eq!(read("it broke").message(), Some("it broke"));
    assert_eq!(read("it broke").status(), 502);
    assert_eq!(read("").kind(), Kind::UpstreamErrorBodyEmpty);
    assert_eq!(read("{\"a\":1}").kind(), Kind::UpstreamErrorBodyUnknownShape);
    let overloaded = read(r#"{"type":"error","error":{"type":"overloaded_error","message":"x"}}"#);
    assert_eq!(overloaded.upstream_type(), Some("overloaded_error"));
}
