//! `#[derive(IntoFault)]`, beside thiserror.

use std::{fmt::Debug, io, sync::Arc, time::Duration};

use anyhow::Context;
use axum::{Json, Router, extract::rejection::JsonRejection, routing::post};
use serde_json::json;
use tower_faultline::{
    BoxError, Code, Fault, FaultLayer, HandlerError, HandlerResult, IntoFault, Kind,
};

use crate::support::serve;

#[derive(Debug, thiserror::Error, IntoFault)]
pub enum ShopError {
    #[error("no order {0}")]
    #[fault(status = 404)]
    NoOrder(u32),
    #[error("only {left} left")]
    #[fault(status = 409, code = "out_of_stock", title = "Out of stock")]
    #[fault(type = "https://shop.example/out-of-stock")]
    OutOfStock {
        #[fault(extension)]
        left: u32,
        shelf: &'static str,
    },
    #[error("the quantity hunter2 is no number")]
    #[fault(status = 400)]
    Quantity(#[source] std::num::ParseIntError),
    #[error("the signature of hunter2 is wrong")]
    #[fault(status = 401, code = 40101, message = "log in", header("www-authenticate", "Bearer"))]
    Token,
    #[error("read-only for maintenance")]
    #[fault(status = 503, public)]
    ReadOnly(#[fault(retry_after)] Duration, #[fault(extension = "regions")] Vec<String>),
    #[error("ledger at 10.0.1.14 is corrupt")]
    #[fault(status = 502, code = "ledger")]
    Ledger,
    #[error(transparent)]
    #[fault(transparent)]
    Body(#[from] JsonRejection),
    #[error(transparent)]
    #[fault(transparent)]
    Payment(#[from] PaymentError),
    #[error(transparent)]
    #[fault(transparent)]
    Other(#[from] anyhow::Error),
    #[error("disk")]
    Disk(#[from] io::Error),
    #[error(transparent)]
    Float(#[from] std::num::ParseFloatError),
}

#[derive(Debug, thiserror::Error, IntoFault)]
#[fault(status = 402, type = "billing_error")]
pub enum PaymentError {
    #[error("the card was declined")]
    #[fault(code = "declined")]
    Declined,
    #[error("the card is blocked")]
    #[fault(status = 403, code = "blocked")]
    Blocked,
}

#[derive(Debug, thiserror::Error, IntoFault)]
#[error("{what:?} is locked")]
#[fault(status = 423)]
struct Locked<T: Debug> {
    what: T,
}

fn out_of_stock() -> ShopError {
    ShopError::OutOfStock { left: 2, shelf: "B7" }
}

#[tokio::test]
async fn a_derived_error_is_a_response_with_all_that_it_declares() {
    let closed = || ShopError::ReadOnly(Duration::from_secs(60), vec!["eu".into()]);
    let order = async move |body: Result<Json<u32>, JsonRejection>| match body?.0 {
        0 => Err::<(), _>(out_of_stock()),
        1 => Err(ShopError::Token),
        _ => Err(closed()),
    };
    let app = Router::new().route("/", post(order)).route("/closed", post(async move || closed()));
    let server = serve(app.layer(FaultLayer::new())).await;

    let mut body = server.ask("POST /", "0").await.json();
    body.as_object_mut().unwrap().remove("trace");
    let expected = json!({
        "type": "https://shop.example/out-of-stock", "title": "Out of stock", "status": 409,
        "detail": "only 2 left", "instance": "/", "kind": "out_of_stock", "code": "out_of_stock",
        "left": 2,
    });
    assert_eq!(body, expected);

    let reply = server.ask("POST /", "1").await;
    assert_eq!(
        (reply.status, &reply.headers["www-authenticate"]),
        (401, &"Bearer".parse().unwrap())
    );
    assert_eq!((&reply.json()["code"], &reply.json()["detail"]), (&json!(40101), &json!("log in")));

    let reply = server.ask("POST /closed", "").await;
    assert_eq!((reply.status, &reply.headers["retry-after"]), (503, &60.into()));
    assert_eq!(reply.json()["detail"], "read-only for maintenance");
    assert_eq!(reply.json()["regions"], json!(["eu"]));

    assert_eq!(server.ask("POST /", "!").await.json()["code"], "invalid_request");
}

#[test]
fn a_5xx_is_private_and_keeps_its_cause() {
    let fault = Fault::from(ShopError::Ledger);
    assert_eq!((fault.status().as_u16(), fault.message()), (502, None));
    assert_eq!(fault.redacted_cause().unwrap(), "ledger at 10.0.1.14 is corrupt");

    let fault = Fault::from(ShopError::from(io::Error::from(io::ErrorKind::ConnectionRefused)));
    assert_eq!((fault.kind(), fault.message()), (Kind::InternalError, Some("internal error")));
    assert_eq!(fault.redacted_cause().unwrap(), "disk: connection refused");
}

#[test]
fn the_text_of_a_4xx_stays_out_of_the_cause_that_is_logged() {
    let quantity = || ShopError::Quantity("x".parse::<u8>().unwrap_err());
    let cause = Fault::from(quantity()).redacted_cause().unwrap();
    assert_eq!(cause, "bad_request: invalid digit found in string");
    assert_eq!(Fault::from(ShopError::Token).redacted_cause(), None);
    let wrapped = Fault::from(anyhow::Error::from(quantity()).context("ordering"));
    assert_eq!(wrapped.redacted_cause().unwrap(), format!("ordering: {cause}"));
}

#[test]
fn the_mapping_holds_inside_any_wrapper() {
    #[derive(Debug, thiserror::Error)]
    #[error("while checking out")]
    struct Outer(#[source] Box<ShopError>);

    fn asked<E: Into<HandlerError>>(error: E) -> Fault {
        error.into().into()
    }
    let declined = || ShopError::from(PaymentError::Declined);
    let nested = || ShopError::Other(anyhow::Error::from(out_of_stock()).context("nested"));
    let cases: [(fn() -> ShopError, _, _); 4] = [
        (|| ShopError::NoOrder(7), 404, "no order 7"),
        (declined, 402, "the card was declined"),
        (nested, 409, "only 2 left"),
        (|| ShopError::Other(Fault::gone().with_message("sold").into()), 410, "sold"),
    ];
    for (error, status, message) in cases {
        let missing = || Err::<(), _>(io::Error::other("no file"));
        let faults = [
            Fault::from(error()),
            Fault::from_error(error()),
            asked(error()),
            asked(BoxError::from(error())),
            asked(Arc::new(error())),
            asked(Outer(Box::new(error()))),
            asked(io::Error::other(error())),
            asked(anyhow::Error::from(error())),
            asked(anyhow::Error::from(error()).context("checking out")),
            asked(missing().context(error()).context("checking out").unwrap_err()),
            asked(None::<()>.context(error()).unwrap_err()),
            asked(eyre::Report::from(error())),
            asked(eyre::Report::from(Fault::forbidden()).wrap_err(error())),
        ];
        for (index, fault) in faults.iter().enumerate() {
            assert_eq!(
                (fault.status().as_u16(), fault.message()),
                (status, Some(message)),
                "{index}"
            );
        }
    }
}

#[test]
fn a_transparent_field_uses_its_own_conversion() {
    #[derive(Debug, thiserror::Error)]
    #[error("sold out")]
    struct ByHand;

    impl From<ByHand> for Fault {
        fn from(_: ByHand) -> Self {
            Self::gone()
        }
    }

    #[derive(Debug, thiserror::Error, IntoFault)]
    #[error(transparent)]
    #[fault(transparent)]
    struct Wrapper(ByHand);

    assert_eq!(Fault::from(Wrapper(ByHand)).status(), 410);
    assert_eq!(HandlerError::from(Wrapper(ByHand)).fault().status(), 410);
}

#[tokio::test]
async fn classifiers_see_an_unmarked_variant_and_one_line_keeps_a_generic_mapping() {
    async fn handler(Json(case): Json<u8>) -> HandlerResult {
        match case {
            0 => Err(ShopError::from("x".parse::<f32>().unwrap_err()))?,
            1 => Err(ShopError::Quantity("x".parse::<u8>().unwrap_err()))?,
            _ => Err(Locked { what: 7 })?,
        }
    }
    let errors = FaultLayer::builder()
        .classifier(|error| error.is::<std::num::ParseFloatError>().then(Fault::gone))
        .classifier(|error| error.is::<std::num::ParseIntError>().then(Fault::gone))
        .classifier(Locked::<i32>::classify);
    let server = serve(Router::new().fallback(handler).layer(errors.build())).await;
    for (case, status) in [("0", 410), ("1", 400), ("2", 423)] {
        assert_eq!(server.ask("POST /", case).await.status, status);
    }
    assert_eq!(Fault::from(Locked { what: "a" }).message(), Some("\"a\" is locked"));
}

#[test]
fn a_generic_4xx_keeps_its_text_out_of_the_log() {
    #[derive(Debug, thiserror::Error, IntoFault)]
    #[error("{0:?} is no number")]
    #[fault(status = 400)]
    struct NoNumber<T: Debug>(T, #[source] std::num::ParseIntError);

    let error = || NoNumber("hunter2", "x".parse::<u8>().unwrap_err());
    assert_eq!(Fault::from(error()).redacted_cause().unwrap(), "invalid digit found in string");
    let classified = NoNumber::<&str>::classify(&error()).unwrap();
    assert_eq!(classified.redacted_cause().unwrap(), "bad_request");
}

#[test]
fn one_attribute_keeps_the_mapping_under_a_transparent_wrapper() {
    #[derive(Debug, thiserror::Error, IntoFault)]
    enum AppError {
        #[error(transparent)]
        #[fault(transparent)]
        Shop(#[from] ShopError),
    }
    assert_eq!(Fault::from_error(AppError::from(out_of_stock())).status(), 409);
}

#[test]
fn the_codes_include_those_of_nested_errors_and_take_the_enums_defaults() {
    let codes: Vec<_> = (ShopError::codes().iter())
        .map(|entry| (entry.code(), entry.status().as_u16(), entry.error_type(), entry.title()))
        .collect();
    let expected = [
        ("out_of_stock", 409, "https://shop.example/out-of-stock", "Out of stock"),
        ("ledger", 502, "", "Bad Gateway"),
        ("declined", 402, "billing_error", "Payment Required"),
        ("blocked", 403, "billing_error", "Forbidden"),
    ];
    assert_eq!(codes, expected);
    assert_eq!(Fault::from(PaymentError::Blocked).code(), Some(&Code::from("blocked")));
}

/// What the derive writes depends on nothing in scope.
mod renamed {
    #![no_implicit_prelude]

    use ::tower_faultline as errors;

    #[derive(::std::fmt::Debug, ::thiserror::Error, errors::IntoFault)]
    #[fault(crate = errors, status = 410)]
    pub enum Gone {
        #[error("gone")]
        Now,
        #[error(transparent)]
        #[fault(transparent)]
        Still(::std::boxed::Box<Self>),
    }
}

#[test]
fn the_derive_takes_a_renamed_crate_and_a_recursive_type() {
    assert_eq!(Fault::from(renamed::Gone::Still(Box::new(renamed::Gone::Now))).status(), 410);
}
