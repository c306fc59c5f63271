//! What a merge that lacks some of its upstreams leaves on its response.

use std::sync::{Arc, Mutex};

use bytes::Bytes;
use tower_faultline_core::{
    Fault, RequestInfo,
    panic::{catch, lock},
};

use crate::log::{self, Phase};

/// The faults of the upstreams that a merged reply lacks.
///
/// The outermost rendering layer takes them, and logs them with the id that the client sees. If no
/// layer does, they are logged when the last copy of this is dropped.
#[derive(Clone, Debug)]
pub struct PartialMerge {
    unreported: Arc<Unreported>,
    /// The body to send at `minimal` detail, where the one that it has shows more.
    pub(crate) minimal_body: Option<Bytes>,
}

#[derive(Debug)]
struct Unreported {
    faults: Mutex<Vec<Fault>>,
    request: RequestInfo,
}

impl PartialMerge {
    /// The faults of one request.
    pub fn new(faults: Vec<Fault>, request: RequestInfo, minimal_body: Option<Bytes>) -> Self {
        Self {
            unreported: Arc::new(Unreported { faults: Mutex::new(faults), request }),
            minimal_body,
        }
    }

    /// Makes the caller responsible for reporting them.
    pub(crate) fn take_faults(&self) -> Vec<Fault> {
        std::mem::take(&mut lock(&self.unreported.faults))
    }
}

impl Drop for Unreported {
    fn drop(&mut self) {
        for fault in lock(&self.faults).iter() {
            let _ = catch(|| log::report(fault, Some(&self.request), Phase::Merge));
        }
    }
}
