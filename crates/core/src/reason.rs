use std::fmt;

macro_rules! reasons {
    ($($(#[$doc:meta])* $variant:ident = $name:literal,)*) => {
        /// What an upstream's error means, in the same words for every provider.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum Reason {
            $($(#[$doc])* $variant,)*
        }

        impl Reason {
            /// Its name on the wire and in config files, such as `context_window_exceeded`.
            pub fn as_str(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }
        }

        crate::named_values!(Reason, "reason", { $($name => Reason::$variant,)* });
    };
}

reasons! {
    /// The prompt is too long for the model.
    ContextWindowExceeded = "context_window_exceeded",
    /// A content filter or a usage policy refused the request.
    ContentPolicy = "content_policy",
    /// The account has no credit or quota left, so waiting a moment does not help.
    QuotaExhausted = "quota_exhausted",
    /// The account has made too many calls lately.
    RateLimited = "rate_limited",
    /// The upstream is too busy.
    Overloaded = "overloaded",
    /// The upstream did not accept the key.
    BadCredentials = "bad_credentials",
    /// The upstream has no such model.
    ModelNotFound = "model_not_found",
}

impl Reason {
    /// Whether the request itself caused it, so that a healthy upstream would say the same.
    pub(crate) fn is_the_callers(self) -> bool {
        matches!(self, Self::ContextWindowExceeded | Self::ContentPolicy | Self::ModelNotFound)
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}
