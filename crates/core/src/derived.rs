//! The `IntoFault` trait, and how a derived error is found where its type has been erased.

use std::{error::Error, sync::Arc};

#[cfg(feature = "derive")]
pub use inventory;

#[cfg(feature = "aide")]
pub use crate::integrations::aide as openapi;
use crate::{
    BoxError, ErrorCode, Fault, Kind,
    chain::{self, Link},
};

/// An error type of your own that says which fault each of its errors is.
///
/// Implement it with `#[derive(IntoFault)]`, which needs the `derive` feature. The derive also
/// implements `From<Self> for Fault`, and lets a handler of axum or aide return the type. The error
/// keeps its mapping inside a `HandlerResult`, a box, anyhow or eyre, and as another error's source.
/// thiserror's `transparent` hides it, so derive on that wrapper too, with `#[fault(transparent)]`.
/// The derive macro's page has an example.
///
/// | `#[fault(..)]` on a variant or a struct | effect |
/// | --- | --- |
/// | none | The error is a 500 with a private cause. The layer's classifiers see it |
/// | `status = 404` | Sets the status. A 4xx shows its `Display` text as the message, and a 5xx does not |
/// | `code = "out_of_stock"` | Sets the code, which is also the kind. A number sets only the code |
/// | `type = ".."`, `title = ".."` | Set the type and the title |
/// | `public` | A 5xx shows its `Display` text too |
/// | `message = ".."` | Shows fixed text in place of the `Display` text |
/// | `header("name", "value")` | Adds a response header |
/// | `transparent` | The error is whatever fault its only field is |
///
/// An attribute on an enum is the default for its variants. If you have renamed the
/// `tower_faultline` crate, give its path there with `crate = path`.
///
/// | `#[fault(..)]` on a field | effect |
/// | --- | --- |
/// | `extension`, or `extension = "name"` | Shows the field to the client. It must be `Serialize` |
/// | `retry_after` | Sends the field, a `Duration` or an optional one, as `Retry-After` |
pub trait IntoFault: Error + Into<Fault> + Send + Sync + 'static {
    /// Lists the type's codes, as the catalogue that `FaultLayer::add_to_openapi` takes.
    ///
    /// The list includes the codes of the derived errors in `transparent` variants, and leaves out
    /// codes that are numbers.
    fn codes() -> Vec<&'static ErrorCode>;

    /// Returns the fault for `error` if it is of this type.
    ///
    /// You need this only for a generic type, which otherwise loses its mapping inside another
    /// error. Add it to the layer with `.classifier(StoreError::<Disk>::classify)`.
    fn classify(error: &(dyn Error + 'static)) -> Option<Fault> {
        let own = find::<Self>(error)?;
        let fault = own
            .own_fault()
            .or_else(|| chain::links(own.hidden_source()?).find_map(chain::meaning))?;
        // Otherwise `error` would be the cause, and a 4xx's own text may quote the request.
        let kind = fault.kind().as_str();
        Some(if fault.status().is_client_error() { fault.with_cause(kind) } else { fault })
    }

    /// Its fault, without a cause, unless it is transparent.
    #[doc(hidden)]
    fn own_fault(&self) -> Option<Fault>;

    /// The field of a transparent case, which `source` may skip.
    #[doc(hidden)]
    fn hidden_source(&self) -> Option<&(dyn Error + 'static)>;
}

/// How to find one derived type where its name has been erased.
#[derive(Debug)]
pub struct Entry {
    pub(crate) own_fault: fn(Link<'_>) -> Option<Fault>,
    pub(crate) hidden_source: fn(Link<'_>) -> Option<Link<'_>>,
    pub(crate) convert: fn(BoxError) -> Result<Fault, BoxError>,
    #[cfg(feature = "anyhow")]
    pub(crate) in_anyhow: fn(&anyhow::Error) -> Option<Link<'_>>,
    #[cfg(feature = "eyre")]
    pub(crate) in_eyre: fn(&eyre::Report) -> Option<Link<'_>>,
}

impl Entry {
    /// The entry of `T`.
    pub const fn of<T: IntoFault>() -> Self {
        Self {
            own_fault: |link| find::<T>(link)?.own_fault(),
            hidden_source: |link| find::<T>(link)?.hidden_source(),
            convert: |error| error.downcast::<T>().map(|own| (*own).into()),
            #[cfg(feature = "anyhow")]
            in_anyhow: |report| report.downcast_ref::<T>().map(|own| own as _),
            #[cfg(feature = "eyre")]
            in_eyre: |report| report.downcast_ref::<T>().map(|own| own as _),
        }
    }
}

fn find<T: Error + 'static>(link: Link<'_>) -> Option<&T> {
    (link.downcast_ref::<T>())
        .or_else(|| link.downcast_ref::<Box<T>>().map(|own| &**own))
        .or_else(|| link.downcast_ref::<Arc<T>>().map(|own| &**own))
}

#[cfg(feature = "derive")]
inventory::collect!(Entry);

/// Every derived type of the program that is not generic.
pub(crate) fn entries() -> impl Iterator<Item = &'static Entry> {
    #[cfg(feature = "derive")]
    return inventory::iter::<Entry>.into_iter();
    #[cfg(not(feature = "derive"))]
    std::iter::empty()
}

/// The fault of a case that is not transparent.
pub fn convert<T: IntoFault>(error: T) -> Fault {
    let fault = error.own_fault().unwrap_or_else(unmarked);
    // A 4xx's own text may quote the request. The log leaves it out only for a type that it knows.
    let is_known = || entries().any(|entry| (entry.own_fault)(&error).is_some());
    match error.source() {
        _ if fault.status().is_server_error() => fault.with_cause(error),
        Some(_) if is_known() => fault.with_cause(error),
        Some(source) => fault.with_cause(chain::describe(source)),
        None => fault,
    }
}

/// The fault of a case that has no attribute.
pub fn unmarked() -> Fault {
    Fault::new(Kind::InternalError).noting(|notes| notes.guessed = true)
}
