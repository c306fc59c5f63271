//! Faults as the errors of aide's handlers. The layer picks the format, so no body is described.

use std::collections::BTreeMap;

pub use aide::{
    OperationOutput,
    generate::GenContext,
    openapi::{Operation, Response},
};
use http::StatusCode;

use crate::{ErrorCode, Fault, HandlerError, status::phrase};

/// The response of a fault whose status is not known.
pub fn any_fault() -> Response {
    Response { description: "The request failed.".into(), ..Response::default() }
}

/// A response for each status of `catalogue`, which names its codes.
pub fn by_status(catalogue: &[&ErrorCode]) -> Vec<(Option<u16>, Response)> {
    let mut groups = BTreeMap::<StatusCode, Vec<String>>::new();
    for declared in catalogue {
        groups.entry(declared.status()).or_default().push(format!("`{}`", declared.code()));
    }
    let response = |(status, codes): (StatusCode, Vec<String>)| {
        let description = format!("{}: {}", phrase(status), codes.join(", "));
        (Some(status.as_u16()), Response { description, ..Response::default() })
    };
    groups.into_iter().map(response).collect()
}

macro_rules! outputs {
    ($($error:ty),*) => {$(
        impl OperationOutput for $error {
            type Inner = Self;

            fn operation_response(_: &mut GenContext, _: &mut Operation) -> Option<Response> {
                Some(any_fault())
            }
        }
    )*};
}

outputs!(Fault, HandlerError);
