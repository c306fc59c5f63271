/// How much of a fault a client sees. A smaller level is stricter.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Detail {
    /// The kind and the status.
    Minimal,
    /// Adds the message, code, param, extensions, instance and trace.
    #[default]
    Standard,
    /// Adds the destination, endpoint, timestamp and redacted cause.
    Full,
}

crate::named_values!(Detail, "detail", {
    "minimal" => Detail::Minimal,
    "standard" => Detail::Standard,
    "full" => Detail::Full,
} also {
    "" => Detail::Standard,
});
