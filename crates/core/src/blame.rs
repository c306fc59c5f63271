use std::fmt;

/// Who caused a fault. A circuit breaker counts only the faults of the
/// [`Upstream`](Self::Upstream).
///
/// Read it with [`Fault::blame`](crate::Fault::blame), and set it with
/// [`Fault::with_blame`](crate::Fault::with_blame).
///
/// It also works as a response extension. A layer of your own that answers with a plain error
/// response can add `Blame::Client` or `Blame::Local`, so that the reply is not taken for the
/// upstream's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Blame {
    /// The caller caused it, for example with a bad request or a broken upload.
    Client,
    /// The upstream, or the network on the way to it, failed.
    Upstream,
    /// This service failed, or chose to refuse the call.
    Local,
}

impl Blame {
    /// Its name in logs: `client`, `upstream` or `local`.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Client => "client",
            Self::Upstream => "upstream",
            Self::Local => "local",
        }
    }
}

impl fmt::Display for Blame {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}
