//! validator and garde.

use anyhow::Context;
use axum::{Json, Router, routing::post};
use serde_json::json;
use tower_faultline::{Fault, FaultLayer, HandlerResult};

use crate::support::serve;

const BAD: &str = r#"{"password":"hunter2","again":"hunter3","items":[{"count":1},{"count":0}]}"#;

mod with_validator {
    use validator::{Validate, ValidationError};

    #[derive(serde::Deserialize, Validate)]
    #[validate(schema(function = "closed", skip_on_field_errors = false))]
    pub struct Order {
        #[validate(length(min = 8, max = 64))]
        password: String,
        #[validate(must_match(other = "password"), email(message = "is no address"))]
        again: String,
        #[validate(nested)]
        items: Vec<Item>,
    }

    #[derive(serde::Deserialize, Validate)]
    pub struct Item {
        #[validate(range(exclusive_min = 0))]
        pub count: u32,
    }

    fn closed(_: &Order) -> Result<(), ValidationError> {
        Err(ValidationError::new("closed"))
    }
}

mod with_garde {
    #[derive(serde::Deserialize, garde::Validate)]
    pub struct Order {
        #[garde(length(min = 8))]
        password: String,
        #[garde(dive)]
        items: Vec<Item>,
    }

    #[derive(serde::Deserialize, garde::Validate)]
    pub struct Item {
        #[garde(range(min = 1))]
        pub count: u32,
    }
}

#[tokio::test]
async fn validators_errors_are_a_422_with_every_field_and_no_value() {
    use validator::Validate;
    async fn asked(Json(order): Json<with_validator::Order>) -> Result<(), Fault> {
        Ok(order.validate()?)
    }
    async fn wrapped(Json(order): Json<with_validator::Order>) -> HandlerResult {
        Ok(order.validate().context("checking")?)
    }
    let app = Router::new().route("/asked", post(asked)).route("/wrapped", post(wrapped));
    let errors = FaultLayer::builder().detail(tower_faultline::Detail::Full);
    let server = serve(app.layer(errors.build())).await;
    for line in ["POST /asked", "POST /wrapped"] {
        let reply = server.ask(line, BAD).await;
        let expected = json!([
            {"pointer": "", "code": "closed", "detail": "is not valid"},
            {"pointer": "/again", "code": "email", "detail": "is no address"},
            {"pointer": "/again", "code": "must_match", "detail": "does not match"},
            {"pointer": "/items/1/count", "code": "range", "detail": "must be above 0"},
            {"pointer": "/password", "code": "length",
                "detail": "must have a length of at least 8 and at most 64"},
        ]);
        assert_eq!((reply.status, &reply.json()["errors"]), (422, &expected));
        assert_eq!(reply.json()["code"], "validation_error");
        // At `full` detail the reply has the cause that the log has.
        assert!(reply.json()["cause"].is_string() && !reply.text.contains("hunter"), "{reply:?}");
    }
}

#[tokio::test]
async fn gardes_report_is_a_422_with_every_field() {
    use garde::Validate;
    let handler = async |Json(order): Json<with_garde::Order>| Ok::<_, Fault>(order.validate()?);
    let server = serve(Router::new().fallback(handler).layer(FaultLayer::new())).await;
    let reply = server.ask("POST /", BAD).await;
    let expected = json!([
        {"pointer": "/items/1/count", "detail": "lower than 1"},
        {"pointer": "/password", "detail": "length is lower than 8"},
    ]);
    assert_eq!((reply.status, &reply.json()["errors"]), (422, &expected));
}

#[test]
fn a_long_list_gives_its_first_thousand_fields() {
    let one: Vec<_> = (0..1500).map(|_| with_validator::Item { count: 0 }).collect();
    let other: Vec<_> = (0..1500).map(|_| with_garde::Item { count: 0 }).collect();
    for fault in [
        Fault::from(validator::Validate::validate(&one).unwrap_err()),
        Fault::from(garde::Validate::validate(&other).unwrap_err()),
    ] {
        assert_eq!(fault.field_errors().count(), 1000);
        assert_eq!(fault.field_errors().last().unwrap().field(), "/999/count");
    }
}
