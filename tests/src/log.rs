//! The log of one test.

use std::{
    cell::RefCell,
    io,
    sync::{Arc, Mutex, Once},
};

use serde_json::Value;
use tracing_subscriber::{filter::Targets, layer::SubscriberExt, util::SubscriberInitExt};

thread_local! {
    static CAPTURE: RefCell<Option<Log>> = const { RefCell::new(None) };
}

/// Our events, at every level, from this thread: use it on a current-thread runtime.
#[derive(Clone, Default)]
pub struct Log(Arc<Mutex<Vec<u8>>>);

impl Log {
    pub fn capture() -> Self {
        // One subscriber for all threads, since tracing caches each callsite's interest globally.
        static INSTALL: Once = Once::new();
        INSTALL.call_once(|| {
            let json =
                tracing_subscriber::fmt::layer().json().flatten_event(true).with_writer(|| Writer);
            let ours = Targets::new().with_target("tower_faultline", tracing::Level::TRACE);
            tracing_subscriber::registry().with(json).with(ours).init();
        });
        let log = Self::default();
        CAPTURE.set(Some(log.clone()));
        log
    }

    pub fn text(&self) -> String {
        String::from_utf8(self.0.lock().unwrap().clone()).unwrap()
    }

    /// Each event, with `level`, `message` and its fields at the top level.
    pub fn events(&self) -> Vec<Value> {
        self.text().lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    /// The events that report a fault.
    pub fn faults(&self) -> Vec<Value> {
        self.events().into_iter().filter(|event| event.get("error.type").is_some()).collect()
    }
}

struct Writer;

impl io::Write for Writer {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let _ = CAPTURE.try_with(|log| {
            log.borrow().iter().for_each(|log| log.0.lock().unwrap().extend(bytes));
        });
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
