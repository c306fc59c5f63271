//! Choosing a format by `Accept`, and the HTML page.

use axum::Router;
use tower_faultline::{Detail, Fault, FaultLayerBuilder, Format, HtmlTemplate};
use tower_faultline_tests::Reply;

use crate::support::*;

const BROWSER: &str = "text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8";
const HTML: &str = "text/html; charset=utf-8";

fn marked_up() -> Router {
    raising(Fault::conflict().with_message("<b>\"x\" & 'y'</b>").with_cause("row 41"))
}

async fn page(errors: FaultLayerBuilder) -> Reply {
    let url = listener(errors.negotiate(true), marked_up()).await;
    ask_with(&format!("{url}/it's"), &[("accept", BROWSER)]).await
}

#[tokio::test]
async fn accept_chooses_a_format_and_never_gets_a_406() {
    let url = listener(errors().format(Format::OpenAi).negotiate(true), marked_up()).await;
    for (accept, content_type) in [
        (&[BROWSER][..], HTML),
        (&["application/xml"], "application/problem+xml"),
        (&["text/html;q=0.2, text/plain;q=0.3"], "text/plain; charset=utf-8"),
        (&["image/png", "text/html"], HTML),
        (&["text/html;q=0.9, application/json"], "application/json"),
        (&["application/json, text/event-stream"], "application/json"),
        (&[], "application/json"),
        (&["*/*"], "application/json"),
        (&[";;q=,/"], "application/json"),
        (&["text/html;q=0"], "application/json"),
        (&["image/png"], "application/json"),
    ] {
        let headers: Vec<_> = accept.iter().map(|value| ("accept", *value)).collect();
        let reply = ask_with(&url, &headers).await;
        assert_eq!(
            (reply.status.as_u16(), reply.header("content-type")),
            (409, Some(content_type)),
            "{accept:?}"
        );
        assert_eq!(reply.header("vary"), Some("Accept"));
    }
}

#[tokio::test]
async fn accept_is_ignored_until_negotiation_is_on() {
    let off_here = marked_up().layer(errors().negotiate(false).build());
    for (errors, app) in [(errors(), marked_up()), (errors().negotiate(true), off_here)] {
        let reply = ask_with(&listener(errors, app).await, &[("accept", BROWSER)]).await;
        assert_eq!(reply.header("content-type"), Some("application/problem+json"));
        assert_eq!(reply.header("vary"), None);
    }
}

#[tokio::test]
async fn nested_layers_add_vary_and_the_policy_once() {
    let app = raising(Fault::gone().with_header("vary", "Origin"))
        .layer(errors().negotiate(true).build());
    let reply = ask_with(&listener(errors(), app).await, &[("accept", BROWSER)]).await;
    assert_eq!(reply.headers.get_all("vary").iter().collect::<Vec<_>>(), ["Origin", "Accept"]);
    assert_eq!(reply.headers.get_all("content-security-policy").iter().count(), 1);
}

#[tokio::test]
async fn the_page_is_small_self_contained_and_shows_markup_as_text() {
    let reply = page(errors()).await;
    let text = reply.text();
    for wanted in
        ["<html lang=", "&lt;b&gt;&quot;x&quot; &amp; &#39;y&#39;", "/it&#39;s", TRACE, "dark"]
    {
        assert!(text.contains(wanted), "no {wanted} in {text}");
    }
    for unwanted in ["<b>", "<script", "src=", "href=", "url(", "row 41"] {
        assert!(!text.contains(unwanted), "{unwanted} in {text}");
    }
    assert!(text.len() < 2048);
    let policy = reply.header("content-security-policy").unwrap();
    assert!(policy.starts_with("default-src 'none'") && !policy.contains("unsafe"), "{policy}");
}

#[tokio::test]
async fn the_page_follows_the_detail_level() {
    let minimal = page(errors().detail(Detail::Minimal)).await.text();
    assert!(minimal.contains("Conflict") && !minimal.contains("&lt;b") && !minimal.contains(TRACE));
    assert!(page(errors().detail(Detail::Full)).await.text().contains("row 41"));
}

#[tokio::test]
async fn a_template_of_your_own_is_escaped_and_follows_the_detail_level() {
    let template =
        "<a title='{{ instance }}'>{{status}} {{title}} {{kind}}|{{message}}|{{trace_id}}</a>";
    let errors = errors().html_template(HtmlTemplate::new(template).unwrap());
    let reply = page(errors.clone()).await;
    let message = "&lt;b&gt;&quot;x&quot; &amp; &#39;y&#39;&lt;/b&gt;";
    assert_eq!(
        reply.text(),
        format!("<a title='/it&#39;s'>409 Conflict conflict|{message}|{TRACE}</a>")
    );
    let policy = reply.header("content-security-policy").unwrap();
    assert!(policy.starts_with("default-src 'none'") && !policy.contains("script"), "{policy}");
    let reply = page(errors.detail(Detail::Minimal)).await;
    assert_eq!(reply.text(), "<a title=''>409 Conflict conflict|Conflict|</a>");
}
