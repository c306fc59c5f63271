use std::sync::{Arc, Mutex};

use super::{
    lock,
    telemetry::{self, Phase},
};
use crate::{Fault, RequestInfo};

/// On a merged reply: the faults of the upstreams that it lacks.
///
/// The outermost rendering layer takes them, and logs them with the id that the client sees. If no
/// layer does, they are logged when the last copy of this is dropped.
#[derive(Clone, Debug)]
pub struct LeftOut(Arc<Unreported>);

#[derive(Debug)]
struct Unreported {
    faults: Mutex<Vec<Fault>>,
    request: RequestInfo,
}

impl LeftOut {
    /// The faults of one request.
    pub fn new(faults: Vec<Fault>, request: RequestInfo) -> Self {
        Self(Arc::new(Unreported { faults: Mutex::new(faults), request }))
    }

    /// Makes the caller responsible for reporting them.
    pub fn take(&self) -> Vec<Fault> {
        std::mem::take(&mut lock(&self.0.faults))
    }
}

impl Drop for Unreported {
    fn drop(&mut self) {
        for fault in lock(&self.faults).iter() {
            let _ = super::catch(|| telemetry::report(fault, Some(&self.request), Phase::Merge));
        }
    }
}
