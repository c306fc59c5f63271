//! RFC 9209, as an independent parser reads it.

use tower_faultline::{Detail, Fault, Kind, OnError, Protocol, StreamPolicy};
use tower_faultline_tests::{Reply, dead_port};

use crate::support::*;

/// Each member as its name, and then `key=value` for each parameter. A string is in `<>`.
fn members(reply: &Reply) -> Vec<Vec<String>> {
    let show = |item: &sfv::BareItem| match item {
        sfv::BareItem::Token(token) => token.as_str().to_owned(),
        sfv::BareItem::String(text) => format!("<{}>", text.as_str()),
        sfv::BareItem::Integer(number) => number.to_string(),
        other => panic!("{other:?}"),
    };
    let lines: Vec<_> =
        reply.headers.get_all("proxy-status").iter().map(|v| v.to_str().unwrap()).collect();
    let list: sfv::List = sfv::Parser::new(&lines.join(",")).parse().unwrap();
    let member = |entry: &sfv::ListEntry| {
        let sfv::ListEntry::Item(item) = entry else { panic!("an inner list") };
        let parameters =
            item.params.iter().map(|(key, value)| format!("{}={}", key.as_str(), show(value)));
        [show(&item.bare_item)].into_iter().chain(parameters).collect()
    };
    list.iter().map(member).collect()
}

#[tokio::test]
async fn it_is_sent_only_when_asked_for() {
    assert_eq!(ask(errors(), proxy(api(&dead_port()))).await.header("proxy-status"), None);
}

#[tokio::test]
async fn each_kind_has_its_registered_error_type() {
    for (kind, error) in [
        (Kind::ConnectionRefused, "connection_refused"),
        (Kind::ConnectionReset, "connection_terminated"),
        (Kind::DnsFailure, "dns_error"),
        (Kind::TlsHandshakeFailure, "tls_protocol_error"),
        (Kind::Timeout, "http_response_timeout"),
        (Kind::UpstreamProtocolError, "http_protocol_error"),
        (Kind::CircuitOpen, "destination_unavailable"),
        (Kind::NoEndpoint, "destination_unavailable"),
        (Kind::Overloaded, "connection_limit_reached"),
        (Kind::NoRoute, "destination_not_found"),
        (Kind::RequestHeadersTooLarge, "http_request_error"),
        (Kind::InternalError, "proxy_internal_error"),
        (Kind::UpstreamResponseBodyReadError, "http_response_incomplete"),
        (Fault::forbidden().kind(), "http_request_denied"),
    ] {
        let reply = ask(errors().proxy_status("edge-1"), raising(kind.into())).await;
        assert_eq!(members(&reply), [["edge-1", &format!("error={error}")]]);
    }
}

#[tokio::test]
async fn only_full_detail_names_the_next_hop_and_the_cause() {
    let fault = Fault::new(Kind::Timeout).with_endpoint("[::1]:80").with_cause("a \"b\" \\ é");
    let errors = errors().proxy_status("1 \"edge\"");
    let public = ["<1 \"edge\">", "error=http_response_timeout"];
    for detail in [Detail::Minimal, Detail::Standard] {
        let reply = ask(errors.clone().detail(detail), raising(fault.clone())).await;
        assert_eq!(members(&reply), [public]);
    }
    let reply = ask(errors.detail(Detail::Full), raising(fault)).await;
    assert_eq!(
        members(&reply),
        [[public[0], public[1], "next-hop=<[::1]:80>", "details=<a \"b\" \\ ?>"]]
    );
}

#[tokio::test]
async fn our_member_follows_the_upstreams_once() {
    let upstream = answering(504, &[("proxy-status", "origin-lb;error=dns_timeout")], "").await;
    let app = proxy(upstream).layer(errors().proxy_status("edge").build());
    let reply = ask(errors().proxy_status("outer"), app).await;
    assert_eq!(
        members(&reply),
        [["origin-lb", "error=dns_timeout"], ["edge", "received-status=504"]]
    );
}

#[tokio::test]
async fn an_upstreams_members_lose_their_addresses_and_causes_unless_asked_for() {
    let theirs = [
        ("proxy-status", r#"a; next-hop="10.0.1.14:80"; details="x, \"y\"; z";error=dns_error"#),
        ("proxy-status", r#""b;details=c";next-hop=db.internal, d;next-hop-aliases="e.internal""#),
    ];
    let upstream = answering(502, &theirs, "").await;
    let reply = ask(errors(), proxy(upstream.clone())).await;
    assert_eq!(members(&reply), [&["a", "error=dns_error"][..], &["<b;details=c>"], &["d"]]);

    let reply = ask(errors(), proxy(upstream.preserve_header("proxy-status"))).await;
    assert!(reply.headers.get_all("proxy-status").iter().eq(theirs.map(|(_, value)| value).iter()));
}

#[tokio::test]
async fn received_status_is_that_of_the_upstreams_head() {
    let (json, error) = ([("content-type", "application/json")], r#"{"error":{"code":429}}"#);
    let (events, event) = ([("content-type", "text/event-stream")], format!("data: {error}\n\n"));
    let promoting = StreamPolicy::from(Protocol::OpenAiChat).promote_first_error(true);
    for (upstream, status, received) in [
        (answering(200, &json, error).await.errors_in_success(true), 429, Some("200")),
        (answering(200, &events, event).await.stream(promoting), 429, Some("200")),
        (answering(404, &[], "").await.on_error(OnError::BadGateway), 502, Some("404")),
        (answering(404, &[], "").await.on_error(OnError::Hide), 500, None),
    ] {
        let reply = ask(errors().proxy_status("edge"), proxy(upstream)).await;
        let member = members(&reply).concat();
        let found = member.iter().find_map(|found| found.strip_prefix("received-status="));
        assert_eq!((reply.status.as_u16(), found), (status, received));
    }
}
