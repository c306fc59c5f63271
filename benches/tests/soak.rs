use std::alloc::System;

use cap::Cap;
use tower_faultline_benches::soak;

#[global_allocator]
static HEAP: Cap<System> = Cap::new(System, 256 << 20);

#[tokio::test(flavor = "multi_thread")]
async fn a_short_soak_is_clean() {
    let report = soak::run(10_000, 1, || HEAP.allocated()).await.unwrap();
    assert_eq!(report.outcomes.values().sum::<u64>(), 10_000);
    for expected in [
        "exact",
        "aborted",
        "the client left",
        "error: connection_reset",
        "stream error: stream_truncated",
    ] {
        assert!(report.outcomes.contains_key(expected), "no {expected} in {report:#?}");
    }

    // In the same test, since the one above counts the whole process's heap and descriptors.
    let report = soak::callers::run(4000, 1).await.unwrap();
    assert_eq!(report.outcomes.values().sum::<u64>(), 4000);
    for expected in [
        "an unknown method: 501",
        "an expectation: 413",
        "a long prompt: 500",
        "leaving a feed: 200",
    ] {
        assert!(report.outcomes.contains_key(expected), "no {expected} in {report:#?}");
    }
}
