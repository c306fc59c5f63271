//! The errors of anyhow and eyre, whose conversion to a box hides the outermost error's type.

use std::{any::Any, error::Error, fmt};

use super::{Context, Link, classify};
use crate::{BoxError, Fault};

type Report = dyn AsRef<dyn Error + Send + Sync> + Send + Sync;

/// Keeps a report whole. [`peel`] gives the error in it that this stands for.
struct Held {
    report: Box<Report>,
    /// How many of its errors are left out, from the outermost.
    skip: usize,
}

impl Held {
    fn first(&self) -> Link<'_> {
        let outermost: Link<'_> = (*self.report).as_ref();
        (0..self.skip).fold(outermost, |link, _| link.source().unwrap_or(link))
    }
}

impl fmt::Debug for Held {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self.first(), f)
    }
}

impl fmt::Display for Held {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self.first(), f)
    }
}

impl Error for Held {}

/// `error`, or the error that it holds for a report.
pub(crate) fn peel(error: Link<'_>) -> Link<'_> {
    error.downcast_ref::<Held>().map_or(error, Held::first)
}

/// The fault for a handler's error of any type.
pub fn classify_any<E: Into<BoxError> + 'static>(error: E) -> Fault {
    let mut slot = Some(error);
    from_any_report(&mut slot)
        .or_else(|| Some(classify(slot?.into(), Context::HANDLER)))
        .unwrap_or_else(Fault::internal_server_error)
}

#[allow(unused_variables, reason = "with no feature, no type is known")]
fn from_any_report(slot: &mut dyn Any) -> Option<Fault> {
    #[cfg(feature = "anyhow")]
    if let Some(report) = slot.downcast_mut::<Option<anyhow::Error>>() {
        return report.take().map(Fault::from);
    }
    #[cfg(feature = "eyre")]
    if let Some(report) = slot.downcast_mut::<Option<eyre::Report>>() {
        return report.take().map(Fault::from);
    }
    None
}

/// Where in `report` the outermost of `derived` is a context, and its fault.
///
/// Only a report itself can downcast a context, and it does not say which link that is.
#[cfg(any(feature = "anyhow", feature = "eyre"))]
fn derived_context(report: Link<'_>, derived: &[Link<'_>]) -> Option<(usize, Fault)> {
    for (depth, link) in super::links(report).enumerate() {
        let (text, fault) = super::hidden::display(link);
        if fault.is_some() || super::derived_fault(link).is_some() {
            return None;
        }
        if let Some(&context) = derived.iter().find(|context| context.to_string() == text) {
            return super::links(context).find_map(super::derived_fault).map(|own| (depth, own));
        }
    }
    None
}

macro_rules! reports {
    ($($feature:literal $report:ty, $find:ident;)*) => {$(
        #[cfg(feature = $feature)]
        impl From<$report> for Fault {
            fn from(report: $report) -> Self {
                let derived: Vec<Link<'_>> =
                    crate::derived::entries().filter_map(|entry| (entry.$find)(&report)).collect();
                let context = derived.first().and_then(|_| derived_context(&*report, &derived));
                match context {
                    Some((depth, fault)) if report.chain().nth(depth + 1).is_some() => {
                        fault.with_cause(Held { report: Box::new(report), skip: depth + 1 })
                    }
                    Some((_, fault)) => fault,
                    None => Self::from_error(Held { report: Box::new(report), skip: 0 }),
                }
            }
        }
    )*};
}

reports! {
    "anyhow" anyhow::Error, in_anyhow;
    "eyre" eyre::Report, in_eyre;
}
