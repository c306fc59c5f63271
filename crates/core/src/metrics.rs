//! Records metrics where a `metrics` feature is on. No label takes a value that a client chooses.

#![cfg_attr(not(any(feature = "metrics", feature = "metrics-024")), expect(unused_variables))]

/// The names and values of a metric's labels.
pub type Labels<'a> = &'a [(&'static str, &'a str)];

/// Adds one to a counter.
#[inline]
pub fn count(name: &'static str, labels: Labels<'_>) {
    #[cfg(feature = "metrics")]
    metrics::counter!(name, owned(labels, metrics::Label::new)).increment(1);
    #[cfg(feature = "metrics-024")]
    metrics_024::counter!(name, owned(labels, metrics_024::Label::new)).increment(1);
}

/// Adds `change` to a gauge.
#[inline]
pub fn adjust(name: &'static str, labels: Labels<'_>, change: f64) {
    #[cfg(feature = "metrics")]
    metrics::gauge!(name, owned(labels, metrics::Label::new)).increment(change);
    #[cfg(feature = "metrics-024")]
    metrics_024::gauge!(name, owned(labels, metrics_024::Label::new)).increment(change);
}

#[cfg(any(feature = "metrics", feature = "metrics-024"))]
fn owned<L>(labels: Labels<'_>, label: impl Fn(&'static str, String) -> L) -> Vec<L> {
    labels.iter().map(|&(name, value)| label(name, value.to_owned())).collect()
}
