/// How much of a fault a client sees. The levels are ordered, and the smaller one is stricter.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Detail {
    /// The client sees only the kind and the status.
    Minimal,
    /// The client also sees the message, code, param, reason, upstream's type, extensions, instance
    /// and trace. This is the default.
    #[default]
    Standard,
    /// The client also sees the upstream's name and address, a timestamp and the redacted cause.
    /// Use it only where you trust the clients.
    Full,
}

crate::named_values!(Detail, "detail", {
    "minimal" => Detail::Minimal,
    "standard" => Detail::Standard,
    "full" => Detail::Full,
} also {
    "" => Detail::Standard,
});
