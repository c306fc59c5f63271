//! From a cause and a request to the bytes of a problem document, with the same members.

use std::hint::black_box;

use http::{StatusCode, Uri};
use http_api_problem::HttpApiProblem;
use problem_details::ProblemDetails;
use serde_json::json;
use tower_faultline::{Fault, Kind};
use tower_faultline_problem::{render, settings::Settings, summary::request_info};

use super::{Row, Trace, repeat, request};

const DETAIL: &str = "upstream connection refused";

#[derive(serde::Serialize)]
struct Members {
    kind: &'static str,
    trace: Trace,
}

pub(super) fn rows() -> Vec<Row> {
    let (request, settings) = (request(), Settings::default());
    let ours = repeat("ours", move || {
        let request = request_info(black_box(&request));
        render(&Fault::new(black_box(Kind::ConnectionRefused)), &request, &settings).unwrap()
    });
    let api_problem = repeat("http-api-problem", || {
        HttpApiProblem::with_title(StatusCode::BAD_GATEWAY)
            .type_url("about:blank")
            .detail(DETAIL)
            .instance(black_box("/v1/widgets"))
            .value("kind", &"connection_refused")
            .value("trace", &Trace::now())
            .json_bytes()
    });
    let (blank, path) = (problem_details::ProblemType::default(), Uri::from_static("/v1/widgets"));
    let details = repeat("problem_details", move || {
        let problem = ProblemDetails::from_status_code(StatusCode::BAD_GATEWAY)
            .with_type(blank.clone())
            .with_detail(DETAIL)
            .with_instance(black_box(&path).clone())
            .with_extensions(Members { kind: "connection_refused", trace: Trace::now() });
        serde_json::to_vec(&problem).unwrap()
    });
    let by_hand = repeat("json!", || {
        let problem = json!({
            "type": "about:blank", "title": "Bad Gateway", "status": 502, "detail": DETAIL,
            "instance": black_box("/v1/widgets"), "kind": "connection_refused", "trace": Trace::now(),
        });
        serde_json::to_vec(&problem).unwrap()
    });
    let rivals = vec![api_problem, details, by_hand];
    vec![Row { name: "rendering one 502", target: Some(0.44), baseline: None, ours, rivals }]
}
