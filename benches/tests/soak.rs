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
}
